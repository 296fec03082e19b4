# Every lead is too large or too small.
name: gain
_target_: ecgnoise.noise.faults.Gain
levels: [1.15, 1.3, 1.5, 1.75, 2]  # a factor
