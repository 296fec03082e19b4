# What the pretrained image networks share.
takes: image
frozen: true
weights: pretrained  # or random, or the path of a file
head_recipe:  # frozen: a logistic regression on cached features
  max_epochs: 60
  batch_size: 100000
  lr: 1  # as a share of the largest safe step
  l2: 200
recipe:  # fine-tuned, or under fresh noise
  max_epochs: 30
  batch_size: 32
  lr: 0.0003
  weight_decay: 0.01
