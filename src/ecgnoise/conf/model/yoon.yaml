# The two-branch network of Yoon et al. (2019), as they chose it, with their recipe.
defaults:
  - override /transform@_global_.transform: time_fft

name: yoon
_target_: ecgnoise.models.yoon.TwoBranchCnn
takes: time_fft
frozen: false
depth: 3  # 1 to 4
kernel: 16
branches: both  # or time, or frequency
recipe:
  max_epochs: 100
  patience: 100  # never stops early, and keeps the weights with the lowest validation loss
  batch_size: 200
  lr: 0.0001
  schedule: decay
