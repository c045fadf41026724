# A weighted mean of several families: the most accurate choice, and the slowest.
family: ensemble
# null is a Gaussian process and the TCN for series, and XGBoost, a Gaussian process and the MLP
# for a table. Or name them, with or without settings: [gp, {family: xgboost, max_depth: 4}].
members: null
target_transform: auto  # for all the members: the logarithm of each DEL; sqrt; log; none
folds: 5

search:
  scaler: {choices: [standard, robust]}
  target_transform: {choices: [auto, sqrt, none]}
