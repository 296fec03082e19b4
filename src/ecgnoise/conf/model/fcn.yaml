# The fully convolutional network of Wang et al. (2017).
defaults:
  - _protocol

name: fcn
_target_: ecgnoise.models.fcn.Fcn
widths: [128, 256, 128]
kernels: [8, 5, 3]
hidden: 128
dropout: 0.5
