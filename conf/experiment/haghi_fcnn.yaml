# @package _global_
# The FCNN of Haghi and Crawford, tables 1 and 3: wind speed, turbulence and shear in, and 321
# parameters for each target. The paper fits it on free-stream runs only (data=free).
defaults:
  - override /model: mlp
  - override /features: conditions

split:
  test: 0.1
  validation: 0.045  # 5 % of the rest

model:
  per_target: true
  folds: 1
  scaler: minmax
  target_transform: none
  hidden: [8, 16, 8]
  activation: relu
  shortcut: false
  copies: 1
  learning_rate: 0.001
  schedule: constant
  weight_decay: 0.0
  batch_size: 256
  max_epochs: 3000
  max_steps: null
  patience: 300
