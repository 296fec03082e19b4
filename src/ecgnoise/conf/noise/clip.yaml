# The amplifier saturates.
name: clip
_target_: ecgnoise.noise.faults.Clip
levels: [1.5, 1, 0.7, 0.5, 0.3]  # mV above and below zero
