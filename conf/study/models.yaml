# Tsaklis (2025), section 4.2, with each family at its defaults. sweep=optuna tunes them all.
question: Which family of models is the most accurate?
base: [data=scada]
max_turbines: 2
variants:
  xgboost: [model=xgboost]
  mlp: [model=mlp]
  sparse_gp: [model=sparse_gp]
  polynomial: [model=polynomial]
  ridge: [model=ridge]
