name: scalogram
_target_: ecgnoise.transforms.scalogram.Scalogram
size: 150
limits_hz: null  # [low, high]; null: the lowest frequency follows from each record's length
band: null  # a band-pass after the noise, such as [0.5, 40]
