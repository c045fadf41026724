# An exact Gaussian process for each target: the choice for up to a few thousand rows.
family: gp
kernel: matern52  # or rbf, matern32, matern12
linear: true  # add a linear term to the kernel
ard: true  # a length scale for each input
length_scale_prior: 1.0  # the deviation of their logarithms; less keeps them more alike
noise: null  # a fixed noise variance, as a share of the target's; null learns it
noise_trend: true  # let the learnt noise grow or shrink along the inputs
max_iterations: 60  # of L-BFGS
restarts: 0  # further searches from random hyperparameters
search_rows: 800  # hyperparameters are sought on at most this many rows
waked_inputs: true  # a target waked_<input> is learnt first, and replaces that input for the rest

search:
  kernel: {choices: [rbf, matern32, matern52]}
  linear: {choices: [true, false]}
  noise_trend: {choices: [true, false]}
  length_scale_prior: {low: 0.3, high: 3.0, log: true}
