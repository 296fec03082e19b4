defaults:
  - _john
  - override /transform@_global_.transform: windows

name: john_3000_resnet
_target_: ecgnoise.models.john.ResNet
samples: 3000
widths: [32, 16, 8]
hidden: 196
