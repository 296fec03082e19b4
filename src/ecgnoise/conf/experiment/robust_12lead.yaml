# @package _global_
# Our best recipe for PTB-XL-C, beside the same network trained clean. docs/benchmark.md has its scores.
defaults:
  - override /dataset: ptbxl
  - override /model: ensemble1d
  - override /module: mixup
  - override /train_on: fresh
  - override /test_on: corruptions

metric: auroc

dataset:
  split: official

cleaning:
  filter: false

train_on:
  noises: [bw, em, ma, awgn, loose_electrode, lead_off, limb_swap, chest_swap, chest_shift, clip, quantize, gain,
    highpass, lowpass, packet_loss]
  probability: 0.8

trainer:
  check_val_every_n_epoch: 30  # the last weights are kept, so validation only draws a curve

hydra:
  sweeper:
    params:
      train_on: clean,fresh
