# @package _global_
# XGBoost as in Tsaklis (2025), section 3.3.1, on the thesis's inputs for the tower;
# features=mean_std gives those for the blade. The thesis tunes over this grid and does not print
# what it chose, so the settings are the middle of the grid. Add sweep=optuna sweep.trials=100.
defaults:
  - override /model: xgboost
  - override /data: scada
  - override /features: all_statistics
  - override /split: stratified
  - override /filter: normal

model:
  trend: false
  n_estimators: 1000
  early_stopping_rounds: null
  learning_rate: 0.1
  max_depth: 6
  subsample: 0.8
  colsample_bytree: 0.8
  reg_alpha: 0.1
  min_child_weight: 1.0
  reg_lambda: 1.0
  max_bin: 256
  scaler: standard
  target_transform: none
  folds: 1
  refit: false
  search:
    n_estimators: {choices: [800, 1000, 1500]}
    reg_alpha: {choices: [0.0, 0.1, 1.0]}
    learning_rate: {low: null, high: null, log: false, choices: [0.05, 0.1, 0.2]}
    max_depth: {low: null, high: null, choices: [3, 6, 9]}
    subsample: {low: null, high: null, choices: [0.6, 0.8, 1.0]}
    colsample_bytree: {low: null, high: null, choices: [0.6, 0.8, 1.0]}
    min_child_weight: null
    reg_lambda: null
