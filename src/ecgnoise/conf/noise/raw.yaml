# The record as it was recorded, less its isoline.
name: raw
cleaned: false
