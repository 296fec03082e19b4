# Clean signals, and each noise brought to each level by itself.
conditions: [clean]
noises: [bw, em, ma, all, awgn, mains]
levels_db: [24, 18, 12, 6, 0, -6]
seed: ${seed}
