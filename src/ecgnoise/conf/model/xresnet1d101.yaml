# The xResNet of He et al. (2019), with 101 layers.
defaults:
  - _protocol

name: xresnet1d101
_target_: ecgnoise.models.xresnet1d.XResNet1d
depths: [3, 4, 23, 3]
width: 64
kernel: 5
hidden: 128
dropout: 0.5
