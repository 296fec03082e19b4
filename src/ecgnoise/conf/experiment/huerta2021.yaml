# @package _global_
# Huerta et al. (2021): the original and the surrogate set, each scored on both; and the original with leaky folds.
defaults:
  - override /dataset: cinc2017_5s
  - override /noise: raw
  - override /transform: jet
  - override /model: alexnet

metric: accuracy

model:
  frozen: false

test_on:
  conditions: [raw, surrogate]

trainer:
  optimizer: sgd
  lr: 0.001
  schedule: one_cycle
  weight_decay: 0.0001
  batch_size: 16
  max_epochs: 10
  patience: 0

alternatives:
  - noise=raw,surrogate leaky_folds=false
  - noise=raw leaky_folds=true
