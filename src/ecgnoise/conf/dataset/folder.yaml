# Your own records, labelled by one subfolder per class, or by labels.csv or labels.xlsx (docs/own-data.md).
# The table may also label windows, as `ecgnoise label` exports them, or list noisy intervals.
name: folder
_target_: ecgnoise.datasets.folder.catalog
path: null
fs: null  # the rate that all records are brought to; null takes their most common one
# For files that do not state their own:
file_fs: null
unit: null  # V, mV, uV, or counts in a millivolt as 200/mV
file_leads: null
labels: null  # a table with another name or place
encoding: null  # its code page, if it is not Unicode
skip_unlabelled: false
