# Trains on blends of two records and of their labels. It needs one label for each record, not for each second.
_target_: ecgnoise.training.mixup.Mixup
alpha: 0.4
