# @package _global_
# A 1-D network trained with fresh noise, half generated and half recorded. docs/robust.md says how it was tuned.
defaults:
  - override /dataset: cinc2017
  - override /train_on: fresh
  - override /test_on: curve_and_all
  - override /model: resnet1d
  - override /module: beats

train_on:
  noises: [varied, varied, varied, em, ma, all]  # each entry is equally likely

test_on:
  noises: [bw, em, ma, all, varied, awgn, mains]

model:
  any_polarity: true

trainer:
  max_epochs: 100
  patience: 0
  optimizer: muon
  lr: 0.006
  stretch: 0.1
  excerpt_s: [10, 15, 20, 26, 26, 26]
