# @package _global_
# A 1-D network trained with fresh recorded noise in every batch. docs/robust.md says how it was tuned.
defaults:
  - override /dataset: cinc2017
  - override /train_on: fresh
  - override /test_on: curve_and_all
  - override /model: resnet1d

model:
  any_polarity: true

trainer:
  max_epochs: 100
  patience: 0
  stretch: 0.1
