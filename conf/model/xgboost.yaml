family: xgboost
