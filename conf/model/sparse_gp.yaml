# A sparse variational Gaussian process for each target: for thousands of rows and more.
family: sparse_gp
kernel: matern52  # or rbf, matern32, matern12
linear: true  # add a linear term to the kernel
ard: true  # a length scale for each input
length_scale_prior: 1.0  # the deviation of their logarithms; less keeps them more alike
noise_trend: true  # let the noise grow or shrink along the inputs
inducing_points: 512  # time grows with their square
search_points: 64  # the inducing points while hyperparameters are sought
search_rows: null  # the rows they are sought on; null is a fifth, from 1,500 to 8,000
max_iterations: 20  # of L-BFGS
patience: 3  # checks, 5 iterations apart, without a better validation loss; null never stops
clip: true  # hold predictions to the range of the training targets

search:
  kernel: {choices: [rbf, matern32, matern52]}
  noise_trend: {choices: [true, false]}
  length_scale_prior: {low: 0.3, high: 3.0, log: true}
  inducing_points: {low: 128, high: 1024, log: true}
  search_points: {low: 32, high: 192, log: true}
  max_iterations: {low: 10, high: 80, log: true}
