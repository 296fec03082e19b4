defaults:
  - _john
  - override /transform@_global_.transform: windows

name: john_3000_vgg
_target_: ecgnoise.models.john.Vgg
samples: 3000
widths: [512, 512, 256, 128, 64]
hidden: 256
