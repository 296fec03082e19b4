# The MIT-BIH Noise Stress Test Database.
_target_: ecgnoise.noise.sources.Nstdb
root: ${paths.data}
