# SPAR. The method is patented: see docs/method.md.
name: attractor
_target_: ecgnoise.transforms.attractor.Attractor
size: 150
grey: log  # or linear
points: 3
projection: 1
band: null  # a band-pass after the noise, such as [0.5, 40]
