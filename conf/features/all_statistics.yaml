# Four statistics of five signals, chosen for the tower (Tsaklis 2025, table 4.2, case 10).
columns: [
  wind_speed_mean, wind_speed_std, wind_speed_min, wind_speed_max,
  power_mean, power_std, power_min, power_max,
  pitch_mean, pitch_std, pitch_min, pitch_max,
  nacelle_position_mean, nacelle_position_std, nacelle_position_min, nacelle_position_max,
  generator_speed_mean, generator_speed_std, generator_speed_min, generator_speed_max,
]
