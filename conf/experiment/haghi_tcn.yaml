# @package _global_
# The TCN-FCNN of Haghi and Crawford, tables 2 and 3: 3,631 parameters for each target. It needs
# thousands of runs, and trains for up to 3,000 epochs; model.max_epochs shortens that.
defaults:
  - override /model: tcn
  - override /features: wind

split:
  test: 0.1
  validation: 0.045  # 5 % of the rest

model:
  per_target: true
  folds: 1
  scaler: minmax
  target_transform: none
  pooling: average
  pool_size: 100
  filters: 6
  kernel_sizes: [20, 13, 8]
  dropout: 0.05
  summaries: false
  hidden: [16, 32, 16]
  activation: linear
  shortcut: false
  copies: 1
  loss: mse
  learning_rate: 0.001
  schedule: constant
  weight_decay: 0.0
  sparsity: 0.0
  batch_size: 256
  max_epochs: 3000
  patience: 300
  rehearsal: false
  new_head: {hidden: [8, 11, 8], activation: leaky_relu, batch_size: 64, patience: 3000}
  finetune_learning_rate: 0.00001
  finetune_share: 1.0
