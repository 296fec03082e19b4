# Small residual networks that train side by side on short excerpts, and vote on the whole record.
defaults:
  - override /transform@_global_.transform: waveform

name: ensemble1d
_target_: ecgnoise.models.ensemble1d.Ensemble1d
takes: waveform
frozen: false
weights: null  # a trained model's folder, to start from it
members: 6
widths: [32, 48, 64, 64]
dropout: 0.2
recipe:
  max_epochs: 330  # each member sees a sixth of every epoch
  patience: 0
  batch_size: 384
  optimizer: muon
  lr: 0.006
  schedule: one_cycle
  weight_decay: 0.1
  excerpt_s: [2.56]
head_recipe:  # frozen: a logistic regression on the features of the starting weights
  max_epochs: 60
  batch_size: 100000
  lr: 1
  l2: 10
