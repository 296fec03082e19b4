# @package _global_
# Yoon et al. (2019): four depths × three kernels, and each branch alone. Nine folds validate; a separate set tests.
defaults:
  - override /dataset: cinc2017_10s
  - override /noise: raw
  - override /test_on: raw
  - override /model: yoon

folds: 9
test_share: 0.15
metric: auroc

alternatives:
  - model.depth=1,2,3,4 model.kernel=16,48,96 model.branches=both
  - model.depth=3 model.kernel=16 model.branches=time,frequency
