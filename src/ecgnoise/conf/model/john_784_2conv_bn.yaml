defaults:
  - _john
  - override /transform@_global_.transform: windows

name: john_784_2conv_bn
_target_: ecgnoise.models.john.PlainCnn
samples: 784
widths: [32, 64]
hidden: 1024
batch_norm: true
