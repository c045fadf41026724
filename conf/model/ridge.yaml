# Linear regression with a penalty on the weights: the quickest baseline.
family: ridge
alpha: 1.0  # the penalty; null chooses it by marginal likelihood
scaler: standard  # or minmax, robust, none
target_transform: auto  # the logarithm of each DEL; sqrt; log; none
folds: 5

search:
  alpha: {low: 0.0001, high: 1000.0, log: true}
  scaler: {choices: [standard, minmax, robust]}
  target_transform: {choices: [auto, sqrt, none]}
