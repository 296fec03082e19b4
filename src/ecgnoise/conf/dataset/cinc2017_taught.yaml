# The test set of cinc2017_fixed. Training also gets ventricular, paced, slow and ectopic rhythms from other sources.
name: cinc2017_taught
_target_: ecgnoise.tools.rhythm.lessons.catalog
root: ${paths.data}
split: official
fs: 300
