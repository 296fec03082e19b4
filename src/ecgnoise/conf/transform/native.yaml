# The waveform at 300 Hz, so that wide-band noise reaches the network.
defaults:
  - waveform

fs: 300
