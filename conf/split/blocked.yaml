# Whole weeks, the same for every turbine.
method: blocked
test: 0.2
