# @package _global_
# Ridge regression on standardised inputs (Gasparis 2020, section 3.1). The paper chooses the
# penalty by an inner cross-validation, and this by marginal likelihood. The paper tests on ten
# folds: add split.folds=10.
defaults:
  - override /model: ridge
  - override /data: derate
  - override /split: kfold

model:
  alpha: null
  scaler: standard
  target_transform: none
