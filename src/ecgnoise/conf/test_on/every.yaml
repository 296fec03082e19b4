# The six conditions of Venton et al. (2021).
conditions: [raw, clean, bw, em, ma, all]
snr_db: ${noise.snr_db}
scaling: ${noise.scaling}
severity: null  # null: that of noise
seed: ${seed}
