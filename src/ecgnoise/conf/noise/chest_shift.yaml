# The chest electrodes all lie too far to the left or to the right.
name: chest_shift
_target_: ecgnoise.noise.electrodes.ChestShift
levels: [0.15, 0.3, 0.5, 0.7, 0.9]  # of the way to the next electrode
