# A monitor's causal low-pass filter.
name: lowpass
_target_: ecgnoise.noise.faults.LowPass
levels: [35, 25, 20, 15, 10]  # Hz
order: 2
