# Keep every operating state. Faulty rows are left out at every level.
method: none
min_power: 0.0  # mean power at or below which the turbine counts as idle
