# @package _global_
# Trains the shipped rhythm model. docs/rhythm.md is its card.
defaults:
  - override /dataset: cinc2017_taught
  - override /train_on: fresh
  - override /test_on: snr_curve
  - override /model: resnet1d
  - override /module: beats
  - override /callbacks: calibrate

train_on:
  noises: [varied, varied, varied, em, ma, all]
  snr_db: [-8, 20]

test_on:
  conditions: [raw, clean]
  noises: [em, ma, all, varied]
  levels_db: [6, 0, -6]

model:
  widths: [16, 32, 48, 64]
  any_polarity: true
  length_range_s: [10, 26]

module:
  short_record_odds: [1, 10, 1, 1]
  noise_alone_class: 3
  noise_alone_records: 2

trainer:
  max_epochs: 100
  patience: 0
  optimizer: muon
  lr: 0.006
  stretch: 0.1
  excerpt_s: [10, 15, 20, 26, 26, 26]
  class_weights: [1, 3, 1.6, 1.2]
  check_val_every_n_epoch: 10
