# Two chest cables are swapped. The pairs are in order of harm to a network, on PTB-XL's validation fold.
name: chest_swap
_target_: ecgnoise.noise.electrodes.ChestSwap
levels: [V5-V6, V1-V2, V1-V3, V1-V4, V1-V6]
