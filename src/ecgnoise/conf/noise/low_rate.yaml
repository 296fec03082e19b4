# The device samples more slowly than the record does.
name: low_rate
_target_: ecgnoise.noise.faults.LowRate
levels: [90, 75, 60, 50, 40]  # Hz
