# Wind speed and power (Tsaklis 2025, table 4.2, case 2).
columns: [
  wind_speed_mean, wind_speed_std,
  power_mean, power_std,
]
