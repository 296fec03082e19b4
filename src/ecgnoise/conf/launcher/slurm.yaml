# @package _global_
# A Slurm job array. Submitit's other settings are under hydra.launcher.
defaults:
  - override /hydra/launcher: submitit_slurm

launcher:
  name: slurm
  partition: null
  account: null
  gpus: null
  cpus: 2
  mem_gb: null
  minutes: 240
  max_jobs: 64

hydra:
  launcher:
    partition: ${launcher.partition}
    account: ${launcher.account}
    gpus_per_node: ${launcher.gpus}
    cpus_per_task: ${launcher.cpus}
    mem_gb: ${launcher.mem_gb}
    timeout_min: ${launcher.minutes}
    array_parallelism: ${launcher.max_jobs}
    max_num_timeout: 20
