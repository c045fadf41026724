# Gradient-boosted trees that correct a smooth trend: the choice for SCADA and most tables.
family: xgboost
trend: true  # start from a quick kernel regression; false is trees alone
n_estimators: 200  # the most trees for each target
early_stopping_rounds: 20  # rounds without a better validation loss; null grows them all
learning_rate: 0.12
max_depth: 8
min_child_weight: 5.0  # the fewest rows in a leaf
subsample: 0.8  # the share of rows for each tree
colsample_bytree: 0.8  # the share of features for each tree
reg_lambda: 10.0  # the L2 penalty on leaves
target_transform: sqrt  # of each DEL; auto takes its logarithm; log; none
folds: null  # 5, or 3 from 50,000 rows in 40 blocks

search:
  learning_rate: {low: 0.03, high: 0.3, log: true}
  max_depth: {low: 3, high: 10}
  min_child_weight: {low: 1.0, high: 60.0, log: true}
  subsample: {low: 0.5, high: 1.0}
  colsample_bytree: {low: 0.4, high: 1.0}
  reg_lambda: {low: 0.1, high: 100.0, log: true}
