# @package _global_
# Least squares on a cubic in the signals' means (Tsaklis 2025, section 3.3.4).
defaults:
  - override /model: polynomial
  - override /data: scada
  - override /split: stratified
  - override /filter: normal

features:
  columns: [wind_speed_mean, power_mean, pitch_mean, generator_speed_mean, nacelle_position_mean]

model:
  degree: 3
  alpha: 0.0
  clip: false
  scaler: standard
  target_transform: none
  folds: 1
  refit: false
