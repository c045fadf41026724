# Wind speed, and nacelle position for the wakes (Tsaklis 2025, table 4.2, case 3).
columns: [
  wind_speed_mean, wind_speed_std,
  nacelle_position_mean,
]
