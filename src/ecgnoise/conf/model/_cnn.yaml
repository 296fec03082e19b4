# What the plain CNN and its separable twin share.
_target_: ecgnoise.models.hatamian.HatamianCnn
takes: waveform
frozen: false
widths: [16, 16, 32, 32, 32, 48, 48]
recipe:
  max_epochs: 30
  patience: 0
  batch_size: 32
  lr: 0.01
  schedule: one_cycle
  weight_decay: 0.01
