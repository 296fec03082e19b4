# What the networks of John et al. (2018) share. The paper gives no recipe; this one is ours.
takes: window
frozen: false
recipe:
  max_epochs: 30
  patience: 0
  batch_size: 32
  lr: 0.001
  schedule: one_cycle
  weight_decay: 0.01
