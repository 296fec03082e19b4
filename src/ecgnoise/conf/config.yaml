defaults:
  - _self_
  - noise_source: nstdb
  - denoise: none
  - transform: scalogram
  - trainer: default
  - dataset: synthetic
  - noise: clean
  - train_on: noise
  - test_on: every
  - model: resnet50
  - augment: none
  - module: classifier
  - optimizer: default
  - scheduler: default
  - callbacks: none
  - logger: files
  - launcher: auto
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # noise draws, initial weights and batch order
split_seed: 0  # which records are used, and their folds
folds: 5
folds_to_run: null  # such as [0,1]; the split stays the same
test_share: null  # such as 0.2: a separate test set, and the folds then only validate
leaky_folds: false  # true lets a patient lie on both sides, to measure what that inflates
metric: f1_macro  # what the printed table and the report follow, such as auroc
mce_reference: null  # the model whose clean-trained errors mCE is taken against; null: each model's own
alternatives: []  # for a sweep that is no full product: see experiment/hatamian2020.yaml
download: null  # a missing public set: true fetches it, false stops, null asks
dry_run: false

paths:
  data: ${ecgnoise:data}
  cache: ${ecgnoise:cache}
  out: ${ecgnoise:out}

# The defaults of every dataset
dataset:
  fs: null  # null: the records' most common rate
  leads: null  # null: all
  seconds: null  # null: whole records
  min_seconds: 3
  per_class: null
  split: folds  # official: the parts that the set states; validation: the same, but score its validation part

cleaning:
  filter: true  # false: the clean records are the files' own samples
  highpass_hz: 0.05
  lowpass_hz: 150
  mains_hz: 50

# The defaults of every noise
noise:
  snr_db: [5, 10]
  severity: null  # 1 to 5, in place of the SNR; null gives a fault 3
  scaling: shared  # shared: bw, em and ma take the gain of their sum; own: each is brought to the SNR
  split: folds  # folds: each fold has its own share of the noise; none: all draw from all of it

hydra:
  output_subdir: null
  job:
    name: ecgnoise
    chdir: false
  sweep:
    dir: ${paths.out}/launches  # any other value sets the study's folder, as hydra.run.dir does
    subdir: ""
