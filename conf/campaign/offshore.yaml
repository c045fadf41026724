# Wind, yaw and waves: the conditions of data=offshore, for the IEA 15 MW on its monopile.
method: sobol
count: 160
turbine: iea15mw

bounds:
  wind_speed: [4, 25]
  iref: 0.16  # turbulence runs from 0.04 to iref·(0.75 + 5.6/U)

# [lowest, highest]. Each is a number, a curve against wind speed, as {4: 0.6, 25: 3}, or a
# formula of the wind and the conditions above it.
conditions:
  shear: [0, 0.25]
  yaw: [-20, 20]  # degrees
  wave_height:  # m
    - 0.6 * (0.7 + 0.055 * wind_speed + 0.0045 * wind_speed**2)
    - 1.5 * (0.7 + 0.055 * wind_speed + 0.0045 * wind_speed**2)
  wave_period: [3.2 * sqrt(wave_height) + 1.5, 3.2 * sqrt(wave_height) + 5.5]  # s
  wave_direction: [0, 90]  # degrees from the wind

simulation:
  transient: 80
