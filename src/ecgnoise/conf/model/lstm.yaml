# A bidirectional LSTM.
defaults:
  - _protocol

name: lstm
_target_: ecgnoise.models.lstm.Lstm
width: 256
depth: 2
bidirectional: true
hidden: 128
dropout: 0.5
recipe:
  lr: 0.003  # ours, and not tuned
