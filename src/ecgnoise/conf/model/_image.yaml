# What the pretrained image networks share.
takes: image
frozen: true
weights: pretrained  # or random, or the path of a file
head_recipe:  # when frozen
  max_epochs: 100
  batch_size: 4096
  lr: 0.002
  l2: 100
recipe:  # when fine-tuned
  max_epochs: 30
  batch_size: 32
  lr: 0.0003
  weight_decay: 0.01
