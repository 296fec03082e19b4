# @package _global_
# PTB-XL-C, the benchmark of docs/benchmark.md: the PTB-XL protocol, scored under a frozen suite.
defaults:
  - override /dataset: ptbxl
  - override /model: xresnet1d101
  - override /test_on: corruptions

metric: auroc
mce_reference: xresnet1d101

dataset:
  split: official

cleaning:
  filter: false

trainer:
  check_val_every_n_epoch: 10  # the last weights are kept, so validation only draws a curve

hydra:
  sweeper:
    params:
      model: xresnet1d101,inception1d,resnet1d_wang,fcn,lstm,transformer,s4
