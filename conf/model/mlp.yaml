# A fully connected network, for tables of a hundred rows or a hundred thousand.
family: mlp
features: {series: []}  # what features=auto means for it: data.inputs, and no series
hidden: [64, 64]  # the width of each layer
activation: silu  # or relu, leaky_relu, tanh, linear; or a list with one for each layer
copies: 2  # networks that train side by side and are averaged
loss: mse  # or huber
learning_rate: 0.02
weight_decay: 0.05
sparsity: 0.0  # a group lasso, which switches useless inputs off
batch_size: null  # null is a sixteenth of the rows, but from 64 to 512
max_epochs: 200
max_steps: 1500  # many rows need few epochs: stop after about this many batches
patience: 100  # epochs without a better validation loss

search:
  activation: {choices: [silu, relu]}
  hidden: {choices: [[32, 32], [64, 64], [128, 128], [64, 64, 64]]}
  learning_rate: {low: 0.002, high: 0.05, log: true}
  weight_decay: {low: 0.003, high: 0.5, log: true}
  max_steps: {low: 500, high: 3000, log: true}
