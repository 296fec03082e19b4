# Simulated Normal, AF and ST-depression ECGs, with simulated noise. Needs no download.
defaults:
  - override /noise_source@_global_.noise_source: simulated

name: synthetic
_target_: ecgnoise.datasets.synthetic.catalog
fs: 250
seconds: 10
per_class: 80
