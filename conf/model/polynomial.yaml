# Ridge regression on all products of the inputs up to a degree.
family: polynomial
degree: null  # null is the highest, up to 4, that has at most 600 terms
alpha: null  # the penalty; 0 is least squares; null chooses it by marginal likelihood
clip: true  # hold predictions to the range of the training targets
target_transform: sqrt  # of each DEL; auto takes its logarithm; log; none
folds: 5

search:
  degree: {choices: [null, 1, 2, 3]}
  scaler: {choices: [standard, minmax, robust]}
  target_transform: {choices: [auto, sqrt, none]}
