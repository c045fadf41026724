# Wind speed, power and pitch (Tsaklis 2025, table 4.2, case 4).
columns: [
  wind_speed_mean, wind_speed_std,
  power_mean, power_std,
  pitch_mean, pitch_std,
]
