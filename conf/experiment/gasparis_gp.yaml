# @package _global_
# An exact process with one RBF length scale on unscaled inputs, and next to no noise (Gasparis
# 2020, section 3.3). The paper tests on ten folds: add split.folds=10. Its rows are means of six
# seeds; with one seed to a row, as in the sample, this passes through the scatter.
defaults:
  - override /model: gp
  - override /data: derate
  - override /split: kfold

model:
  kernel: rbf
  linear: false
  ard: false
  length_scale_prior: 100.0  # all but flat
  noise: 1.0e-10
  restarts: 2
  waked_inputs: false
  scaler: none
  target_transform: none
  search:
    length_scale_prior: null
    noise_trend: null
