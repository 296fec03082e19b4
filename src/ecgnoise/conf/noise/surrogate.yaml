# Huerta's four changes. In a quality set they spare the acceptable records.
# Unlike an augmenter, this is a condition: test_on=surrogate changes test records too.
name: surrogate
_target_: ecgnoise.noise.surrogate.Surrogate
speed: [0.75, 1.5]
semitones: [-2, 2]
white_db: [0, 3]  # an SNR
gain_db: [-5, 5]
probability: 0.5  # of each
window_s: 0.2  # of the phase vocoder
