# Add any other argument of Lightning's Trainer, as in +trainer.gradient_clip_val=1.
accelerator: auto  # gpu, cuda, mps or cpu
strategy: single
devices: auto  # how many GPUs, or which, as in [0,1]
precision: auto  # 32, bf16-mixed or 16-mixed; fixed when a study starts
num_workers: auto  # processes that prepare inputs ahead; 0 for none
checkpoint_every_s: 30
feature_batch: null  # the most images that a frozen network takes at once; lower it to save memory

# null: the model's own recipe
max_epochs: null
patience: null
batch_size: null
lr: null
schedule: null
weight_decay: null
l2: null
label_smoothing: null
stretch: null
optimizer: null
records_per_epoch: null
excerpt_s: null
class_weights: null
