# As normal, and also leave out start-ups and shutdowns: periods whose power touched zero.
method: transient
min_power: 0.0  # mean power at or below which the turbine counts as idle
clusters: 8     # of the Gaussian mixture
