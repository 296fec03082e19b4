# One model on several devices: every GPU, or two CPU processes, unless trainer.devices says otherwise.
defaults:
  - default

strategy: ddp
