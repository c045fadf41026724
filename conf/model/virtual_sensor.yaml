# Moment histories from a window of high-rate SCADA and acceleration.
family: virtual_sensor
window: 10.0  # seconds before each sample and, unless causal, after it
causal: false  # true uses only the past, for live use
physics: true  # add torque and thrust terms made of power, rotor speed and pitch
# Each penalty is a number, or null to choose it on the validation folds.
alpha: null  # for each row, on the filter that all operating regions share
regional_alpha: null  # on each region's correction to it
coverage: 0.9  # the share of samples that the bounds are to hold

search:
  window: {low: 2.0, high: 20.0}
