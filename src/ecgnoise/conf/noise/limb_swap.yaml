# Two limb cables are swapped. The pairs are in order of harm to a network, on PTB-XL's validation fold.
name: limb_swap
_target_: ecgnoise.noise.electrodes.LimbSwap
levels: [LA-RL, LA-LL, RA-RL, RA-LA, RA-LL]
