# Muscle artefact.
name: ma
_target_: ecgnoise.noise.recorded.RecordedNoise
source: ${noise_source}
kinds: [ma]
part_of: [bw, em, ma]
