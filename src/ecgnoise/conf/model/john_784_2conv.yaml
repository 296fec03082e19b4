defaults:
  - _john
  - override /transform@_global_.transform: windows

name: john_784_2conv
_target_: ecgnoise.models.john.PlainCnn
samples: 784
widths: [32, 64]
hidden: 1024
