# A monitor's causal high-pass filter, which moves the ST level.
name: highpass
_target_: ecgnoise.noise.faults.HighPass
levels: [0.3, 0.5, 1, 1.5, 2]  # Hz
order: 1
