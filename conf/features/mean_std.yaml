# Mean and spread of five signals, chosen for the blade (Tsaklis 2025, table 4.2, case 7).
columns: [
  wind_speed_mean, wind_speed_std,
  power_mean, power_std,
  pitch_mean, pitch_std,
  nacelle_position_mean, nacelle_position_std,
  generator_speed_mean, generator_speed_std,
]
