# The SNR curves, and `all` at the paper's levels.
defaults:
  - every
  - snr_curve

conditions: [clean, all]
