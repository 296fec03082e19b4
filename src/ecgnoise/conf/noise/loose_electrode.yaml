# One electrode wanders and pops, and every lead that uses it follows.
name: loose_electrode
_target_: ecgnoise.noise.electrodes.LooseElectrode
levels: [0.1, 0.2, 0.4, 0.8, 1.6]  # mV RMS
