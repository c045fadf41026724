# Mean and spread of wind speed alone (Tsaklis 2025, table 4.2, case 1).
columns: [
  wind_speed_mean, wind_speed_std,
]
