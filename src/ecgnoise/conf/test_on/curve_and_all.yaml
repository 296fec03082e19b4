# The SNR curves, `raw`, and `all` at the paper's levels.
defaults:
  - every
  - snr_curve

conditions: [raw, clean, all]
