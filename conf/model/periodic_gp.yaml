# The sparse Gaussian processes of Moynihan et al. (2024), for moment histories.
family: periodic_gp
kernels: upgraded # or baseline: time and acceleration alone
inducing_points: 64
band: 0.95
calibrate: false # the band is the process's own

search:
  kernels: {choices: [baseline, upgraded]}
  inducing_points: {low: 16, high: 256, log: true}
