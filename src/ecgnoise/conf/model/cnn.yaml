# A plain 1-D CNN on signals in mV.
defaults:
  - _cnn
  - override /transform@_global_.transform: native

name: cnn
separable: false
