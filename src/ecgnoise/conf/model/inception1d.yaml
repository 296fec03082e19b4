# One network of InceptionTime (Ismail Fawaz et al. 2020).
defaults:
  - _protocol

name: inception1d
_target_: ecgnoise.models.inception1d.Inception1d
blocks: 2  # of three modules each
filters: 32
kernels: [39, 19, 9]
hidden: 128
dropout: 0.5
