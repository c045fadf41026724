# Normal operation: also leave out idling, curtailment and clusters off the power curve.
method: normal
min_power: 0.0  # mean power at or below which the turbine counts as idle
clusters: 8     # of the Gaussian mixture
