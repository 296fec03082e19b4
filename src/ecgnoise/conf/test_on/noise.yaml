# The chosen noise alone. The name of any noise works too, as in test_on=em.
conditions: ["${noise.name}"]
snr_db: ${noise.snr_db}
scaling: ${noise.scaling}
severity: null  # null: that of noise
seed: ${seed}
