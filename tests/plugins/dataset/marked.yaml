defaults:
  - override /noise_source@_global_.noise_source: simulated

name: marked
_target_: toys.marked
fs: 250
