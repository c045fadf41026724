# Every row is tested once, by a model that did not see it. The registered model sees them all.
method: kfold
folds: 5
