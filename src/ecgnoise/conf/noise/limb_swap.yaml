# Two limb cables are swapped.
name: limb_swap
_target_: ecgnoise.noise.electrodes.LimbSwap
levels: [LA-RL, LA-LL, RA-RL, RA-LA, RA-LL]
