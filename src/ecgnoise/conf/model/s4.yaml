# A diagonal state-space model, S4D (Gu et al. 2022).
defaults:
  - _protocol

name: s4
_target_: ecgnoise.models.s4.S4
width: 512
depth: 4
state: 8
dropout: 0.1
