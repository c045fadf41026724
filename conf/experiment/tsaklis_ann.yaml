# @package _global_
# The ANN of Tsaklis (2025), section 3.3.2. The thesis tunes widths, activations and the learning
# rate for each turbine, as sweep=optuna does; the values here are the middle of its ranges.
defaults:
  - override /model: mlp
  - override /data: scada
  - override /filter: normal
  - override /split: stratified

model:
  per_target: true
  folds: 1
  scaler: standard
  target_transform: none
  hidden: [64, 64, 64]
  activation: leaky_relu
  shortcut: false
  copies: 1
  learning_rate: 0.001
  schedule: plateau
  weight_decay: 0.0
  batch_size: 512
  max_epochs: 500
  max_steps: null
  patience: 50
  search:
    # The thesis picks each layer's width and activation by itself; these span that grid.
    hidden:
      choices: [
        [32, 32, 32], [64, 64, 64], [96, 96, 96], [128, 128, 128], [128, 96, 64], [128, 64, 32],
        [96, 64, 32], [32, 64, 96], [64, 96, 128], [64, 128, 64], [32, 128, 32], [128, 32, 128],
      ]
    activation:
      choices: [
        leaky_relu, tanh, [leaky_relu, leaky_relu, tanh], [leaky_relu, tanh, leaky_relu],
        [leaky_relu, tanh, tanh], [tanh, leaky_relu, leaky_relu], [tanh, leaky_relu, tanh],
        [tanh, tanh, leaky_relu],
      ]
    learning_rate: {low: 0.0001, high: 0.01, log: true}
    weight_decay: null
    max_steps: null
