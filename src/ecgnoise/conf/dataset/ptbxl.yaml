# PTB-XL: 12-lead ECGs of 10 s, with several labels each. dataset.split=official is the publisher's split.
name: ptbxl
_target_: ecgnoise.datasets.public.ptbxl.catalog
root: ${paths.data}
task: superclass  # or subclass, diagnostic, form, rhythm, all
fs: 100  # above 100, the 500 Hz files are read
