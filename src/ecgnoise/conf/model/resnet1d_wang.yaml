# The residual network of Wang et al. (2017).
defaults:
  - _protocol

name: resnet1d_wang
_target_: ecgnoise.models.resnet1d_wang.WangResNet
widths: [64, 128, 128]
kernels: [7, 5, 3]
hidden: 128
dropout: 0.5
