# Baseline wander.
name: bw
_target_: ecgnoise.noise.recorded.RecordedNoise
source: ${noise_source}
kinds: [bw]
part_of: [bw, em, ma]
