# Each entry is a Lightning callback: its class, and the arguments.
early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: validation_loss
  patience: 10
  min_delta: 0.0
