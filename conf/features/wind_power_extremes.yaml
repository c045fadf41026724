# All four statistics of wind speed and power (Tsaklis 2025, table 4.2, case 6).
columns: [
  wind_speed_mean, wind_speed_std, wind_speed_min, wind_speed_max,
  power_mean, power_std, power_min, power_max,
]
