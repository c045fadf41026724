# Wind speed, power and generator speed (Tsaklis 2025, table 4.2, case 5).
columns: [
  wind_speed_mean, wind_speed_std,
  power_mean, power_std,
  generator_speed_mean, generator_speed_std,
]
