# A random forest's top ten on the thesis's own farm (Tsaklis 2025, table 4.2, case 8).
columns: [
  wind_speed_mean, wind_speed_std,
  power_std,
  pitch_mean,
  nacelle_position_mean, nacelle_position_min, nacelle_position_max,
  generator_speed_mean, generator_speed_std, generator_speed_max,
]
