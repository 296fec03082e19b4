# The cleaned record, to which every noise is added.
name: clean
