# @package _global_
# Hatamian et al. (2020): train on noisy signals, test on clean ones. 9 strengths × 2 networks × 3 augmenters.
defaults:
  - override /dataset: cinc2017_af
  - override /test_on: clean
  - override /model: cnn

metric: f1_AF

# A drift of several mV dwarfs the ECG. AdamW then learns nothing for 20 epochs, and Muon learns at once.
trainer:
  optimizer: muon

# Each is swept with the axes below. A strength of 0 is `clean`, for both noises.
alternatives:
  - noise=clean
  - noise=awgn noise.sigma=20,40,60,80
  - noise=linear noise.slope=0.2,0.4,0.6,0.8

hydra:
  sweeper:
    params:
      model: cnn,separable_cnn
      augment: none,oversample,gmm
