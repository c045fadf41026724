# A sparse Gaussian process for each target, whose variance depends on the input.
family: hetero_gp
kernel: matern52  # or rbf, matern32, matern12
two_stage: true  # the mean as sparse_gp fits it, then the variance; false fits both at once
inducing_points: 256  # for the mean
variance_points: 64  # for the variance
max_steps: 100  # of Adam, for the variance
learning_rate: 0.05
batch_size: 512
patience: 6  # checks, 10 steps apart, without a better validation loss; null never stops

search:
  kernel: {choices: [rbf, matern32, matern52]}
  inducing_points: {low: 64, high: 768, log: true}
  variance_points: {low: 16, high: 128, log: true}
  max_steps: {low: 50, high: 400, log: true}
  learning_rate: {low: 0.01, high: 0.1, log: true}
