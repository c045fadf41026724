# Tsaklis (2025), section 4.8, over all the test weeks.
question: How well is summed fatigue damage predicted?
base: [data=scada]
max_turbines: 2
variants:
  xgboost: [model=xgboost]
  mlp: [model=mlp]
  sparse_gp: [model=sparse_gp]
analyses: [damage, comparison, errors]
notes:
  - >-
    Damage is Neq·DEL^m, so the scatter about a predicted DEL adds more damage than it takes away.
    Expected damage, the column T_damage of a prediction, allows for that. An error below zero is
    the unsafe side.
