# Beside MLflow, which always gets the losses. See them with `tensorboard --logdir outputs`.
tensorboard:
  _target_: pytorch_lightning.loggers.TensorBoardLogger
  save_dir: outputs
  name: tensorboard
  default_hp_metric: false
