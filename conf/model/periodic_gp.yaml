# The sparse Gaussian processes of Moynihan et al. (2024), for moment histories.
family: periodic_gp
variant: upgraded  # or baseline: time and acceleration alone
inducing_points: 64
max_iterations: 20  # of L-BFGS
coverage: 0.95  # the share of samples that the bounds are to hold
calibrate: false  # the bounds are the process's own; true sizes them on held-out rows

search:
  variant: {choices: [baseline, upgraded]}
  inducing_points: {low: 16, high: 256, log: true}
