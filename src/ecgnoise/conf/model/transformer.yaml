# A transformer's encoder (Vaswani et al. 2017) on short patches.
defaults:
  - _protocol

name: transformer
_target_: ecgnoise.models.transformer.Transformer
width: 128
depth: 4
heads: 4
patch: 5  # samples
dropout: 0.1
recipe:
  lr: 0.001  # ours, and not tuned
