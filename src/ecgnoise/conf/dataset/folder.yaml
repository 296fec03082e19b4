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
partial: false  # true reads what there is of a file that was cut short
labels: null  # a table with another name or place, or `headers` for the Dx lines of WFDB headers
encoding: null  # its code page, if it is not Unicode
skip_unlabelled: false
multilabel: false  # true: ';' separates a record's labels
columns:  # their titles, where the table has other ones than these
  file: null
  label: null  # or a list of columns
  patient: null
  split: null
  sex: null
  age: null
groups: []  # further columns by which the report divides the records, such as [site,device]
