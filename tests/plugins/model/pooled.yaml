defaults:
  - _image

name: pooled
_target_: toys.Pooled
weights: random
head_recipe: {max_epochs: 8, l2: 1}
