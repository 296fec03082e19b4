# Weights & Biases: one run for each job, and a summary run with the whole grid.
name: wandb
_target_: ecgnoise.report.wandb_observer.WandbObserver
folder: ${paths.out}
project: ecgnoise
entity: null  # null: your default team
offline: false  # true, or WANDB_MODE=offline: keep the runs in the study folder, for `wandb sync`
group: null  # null: the name of the study folder
tags: []
