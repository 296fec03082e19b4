# Mains hum.
name: mains
_target_: ecgnoise.noise.generated.MainsHum
hz: ${cleaning.mains_hz}
