# The converter has coarse steps.
name: quantize
_target_: ecgnoise.noise.faults.Quantize
levels: [0.02, 0.04, 0.08, 0.16, 0.32]  # mV
