# @package _global_
# A sparse process with a Matérn 3/2 kernel and white noise (Tsaklis 2025, section 3.3.3), on the
# thesis's inputs for the tower; features=mean_std gives those for the blade. The thesis moves all
# 2,500 inducing points in its 20 steps. Here 256 move, on a sample of the rows.
defaults:
  - override /model: sparse_gp
  - override /data: scada
  - override /features: all_statistics
  - override /split: stratified
  - override /filter: normal

model:
  kernel: matern32
  linear: false
  ard: false  # the default of GPy, which the thesis uses
  length_scale_prior: 100.0  # all but flat
  noise_trend: false
  inducing_points: 2500
  search_points: 256
  max_iterations: 20
  patience: null
  clip: false
  scaler: minmax
  target_transform: none
  folds: 1
  refit: false
  search:
    length_scale_prior: null
    inducing_points: null
    search_points: null
