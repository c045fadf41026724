# The use that Gasparis et al. (2020) built their surrogate for.
question: How much load does derating save, and for how much energy?
base: [data=derate, split=kfold]
variants:
  surrogate: []
analyses: [derating, comparison, errors]
derating:
  power: null # the target that is the mean power; or name it
  setpoint: setpoint
  upstream_setpoint: upstream_setpoint # 0 in this column is no turbine; null leaves it out
  mean_wind_speed: 10.0 # m/s, as in IEC class I
  weibull_shape: 2.0
