# What the networks of the PTB-XL protocol (Strodthoff et al. 2021) share.
defaults:
  - override /transform@_global_.transform: crops

takes: waveform
frozen: false
weights: null  # a trained model's folder, to start from it
recipe:
  max_epochs: 50
  patience: 0
  batch_size: 128
  lr: 0.01
  schedule: one_cycle
  weight_decay: 0.01
head_recipe:  # frozen: a logistic regression on the features of the starting weights
  max_epochs: 60
  batch_size: 100000
  lr: 1
  l2: 10
