# Scales the trained model's logits so that its probabilities fit the validation records.
calibrate:
  _target_: ecgnoise.training.calibration.Calibrate
