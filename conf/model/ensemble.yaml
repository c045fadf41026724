# A weighted mean of several families: the most accurate choice, and the slowest.
family: ensemble
# null is XGBoost and a Gaussian process, with the MLP for a table and the TCN for many series.
# Or name them, with or without settings: [gp, {family: xgboost, max_depth: 4}].
members: null
target_transform: sqrt  # for all the members: the root of each DEL; auto; log; none
folds: 5

search:
  scaler: {choices: [standard, robust]}
  target_transform: {choices: [auto, sqrt, none]}
