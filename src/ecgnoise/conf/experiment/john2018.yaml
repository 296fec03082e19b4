# @package _global_
# John et al. (2018): eight networks that say which seconds are noisy.
# They train on marked noise and added bursts together, and are scored on each apart.
defaults:
  - override /dataset: mitdb_intervals
  - override /noise: bursts
  - override /model: john_3000_4conv_pool

metric: auroc

noise:
  snr_db: [-3, 12]

test_on:
  conditions: [raw, bursts]

hydra:
  sweeper:
    params:
      model: john_784_2conv,john_784_2conv_bn,john_784_4conv,john_784_4conv_pool,john_3000_4conv_pool,john_3000_vgg,john_3000_resnet,john_9000_4conv_pool
