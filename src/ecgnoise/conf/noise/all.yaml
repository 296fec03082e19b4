# The sum of the three.
name: all
_target_: ecgnoise.noise.recorded.RecordedNoise
source: ${noise_source}
kinds: [bw, em, ma]
