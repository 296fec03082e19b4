defaults:
  - override /noise_source@_global_.noise_source: simulated

name: twelve
_target_: toy_faults.twelve
