# Linear drift.
name: linear
_target_: ecgnoise.noise.generated.LinearDrift
slope: null  # in ADC counts a sample, in place of an SNR
