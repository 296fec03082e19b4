# CPSC2018: the 12-lead ECGs that have exactly one label.
name: cpsc2018
_target_: ecgnoise.datasets.public.cpsc2018.catalog
root: ${paths.data}
path: null  # a copy elsewhere: WFDB, or the original MATLAB files with REFERENCE.csv
classes: [Normal, AF, STD]  # also I-AVB, LBBB, RBBB, PAC, PVC, STE
multilabel: false  # true: every record, with all its labels among the classes
fs: 500
leads: [II]
