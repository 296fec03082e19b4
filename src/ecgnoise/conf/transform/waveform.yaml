name: waveform
_target_: ecgnoise.transforms.waveform.Waveform
fs: 100  # the rate inside the network
window_s: 30  # the longest excerpt in training; tests use whole records
band: null  # a band-pass after the noise, such as [0.5, 40]
