# Your own recordings of bw, em and ma, in subfolders of those names or labelled in a table.
_target_: ecgnoise.datasets.own_noise.NoiseFolder
path: ???
file_fs: null  # for files that state no rate
