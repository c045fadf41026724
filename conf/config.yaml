# Each line of `defaults` picks a file from the folder of that name. The command line changes any
# choice or key: `python train.py model=xgboost data=scada model.max_depth=6`.
defaults:
  - _self_
  - model: tcn
  - features: auto
  - split: auto
  - filter: none
  - neighbours: none
  - transfer: none
  - sweep: none
  - cluster: local
  - trainer: auto
  - callbacks: null
  - logger: null
  # These two come last because they may change the choices above.
  - data: wake
  - experiment: null

seed: 0
# A file for the runs' ids, versions and metrics, as JSON.
result: null
# Of the MLflow run. null names it by its model, its data and what was typed.
run_name: null
tags: []

# When a new version takes `champion`.
gate:
  confidence: 0.95 # that its error is lower, by a paired bootstrap; a fall of over 5 % needs less
  min_improvement: 0.02 # the least relative fall in squared error that counts
  damage_tolerance: 0.05 # how much larger the damage errors may be, where that is beyond chance
  min_rows: 10 # that neither version was fitted on
