# @package _global_
# For each target, a network of ten tanh units trained by SGD (Gasparis 2020, section 3.2). The
# paper tests on ten folds: add split.folds=10. It keeps the better of two starts, where this
# averages them, and states no batch size, weight decay or number of epochs.
defaults:
  - override /model: mlp
  - override /data: derate
  - override /split: kfold

model:
  hidden: [10]
  activation: tanh
  shortcut: false
  per_target: true
  copies: 2
  optimizer: sgd
  learning_rate: 0.005
  schedule: constant
  weight_decay: 0.001
  batch_size: 16
  max_epochs: 150
  max_steps: null
  patience: 20
  scaler: standard
  target_transform: none
  folds: 1
  refit: false
