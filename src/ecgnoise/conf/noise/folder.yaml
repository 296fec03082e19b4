# Your own noise recordings.
name: folder
_target_: ecgnoise.datasets.own_noise.folder_noise
path: ???
kind: null  # a subfolder or label; null: every recording
file_fs: null  # for files that state no rate
