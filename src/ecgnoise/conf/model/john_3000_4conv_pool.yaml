defaults:
  - _john
  - override /transform@_global_.transform: windows

name: john_3000_4conv_pool
_target_: ecgnoise.models.john.PlainCnn
samples: 3000
widths: [32, 16, 8, 4]
hidden: 196
pool: true
