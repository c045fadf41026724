# Tsaklis (2025), section 4.7. The first turbine lends its model and its hyperparameters.
question: Does one turbine's model serve another?
base: [data=scada, sweep=optuna, sweep.trials=4]
max_turbines: 3
variants:
  tuned on each: [sweep.tune=each]
  refitted: [sweep.tune=first]
as_is: refitted
analyses: [comparison, generalisation, errors]
notes:
  - >-
    “as is” runs the first turbine's model on the others, unchanged. “refitted” fits each turbine
    on its own loads with the first turbine's hyperparameters, and “tuned on each” searches its own.
    The first turbine is left out of the comparison. A short search seldom finds much, so raise
    sweep.trials before concluding that tuning each turbine is not worth its time.
