# Search the ranges under `search` in the model's file, then refit and register the best.
method: optuna
trials: 50 # in all, so the same command continues an interrupted sweep
max_minutes: null # no trial starts after this long
workers: null # local processes; by default cluster.workers
objective: accuracy # or damage, or both
sampler: tpe # or random
pruning: true
tune: each # or first, or a turbine's name: tune that one and reuse its settings
storage: null # a database URI; by default WINDFATIGUE_OPTUNA_STORAGE, or a file in mlruns/
