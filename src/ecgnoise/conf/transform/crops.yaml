# The waveform in crops of one length: a random one in training, and overlapping ones in a test.
name: crops
_target_: ecgnoise.transforms.crops.Crops
fs: ${oc.select:model.input_fs,100}  # the rate inside the network
window_s: ${oc.select:model.input_s,2.5}  # the length of a crop; a shorter record is repeated
overlap: 0.5
pooling: auto  # max or mean, over a record's crops; auto: max, or mean for a frozen network
band: null  # a band-pass after the noise, such as [0.5, 40]
