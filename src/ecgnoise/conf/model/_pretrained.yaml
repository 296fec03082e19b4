# The base for a pretrained network of your own. Your file lists this one under `defaults`, and fills in each ???.
defaults:
  - override /transform@_global_.transform: crops

_target_: ecgnoise.models.pretrained.Pretrained
takes: waveform
frozen: true  # a linear probe; false fine-tunes every layer
network:
  _target_: ???  # its class, with any arguments beside it; it gets records × leads × samples
weights: ???  # a file; pretrained, if its constructor loads them; or random
prefix: null  # what the names of its weights begin with in the file; null: found by itself

input_fs: ???  # Hz
input_s: ???  # the length that it takes; longer records are cut into crops
input_leads: null  # its leads in its order, such as [I, II, V1]; null: those of the records
missing_leads: refuse  # or zeros
scaling: ???  # mV, uV, z_record or z_lead (mean 0 and SD 1 in each crop), or min_max (each lead to 0…1)
mean: 0  # after the scaling, this is subtracted: one number, or one for each lead
sd: 1  # and the rest is divided by this

last_layer: null  # the name of its own classifier, which is then removed
output: null  # if it returns a tuple or a dictionary, the place or key of the features
time_axis: null  # if its features run over time, 1 or 2: the axis to average

head_recipe:  # frozen: a logistic regression on cached features
  max_epochs: 60
  batch_size: 100000
  lr: 1  # as a share of the largest safe step
  l2: 10
recipe:  # fine-tuned, or under fresh noise
  max_epochs: 30
  batch_size: 32
  lr: 0.0003
  weight_decay: 0.01
