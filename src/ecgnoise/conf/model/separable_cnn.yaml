# `cnn` with depthwise-separable convolutions.
defaults:
  - _cnn
  - override /transform@_global_.transform: native

name: separable_cnn
separable: true
