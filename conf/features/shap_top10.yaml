# SHAP's top ten on the thesis's own farm (Tsaklis 2025, table 4.2, case 9).
columns: [
  wind_speed_mean, wind_speed_std, wind_speed_min,
  power_min, power_max,
  pitch_max,
  nacelle_position_mean, nacelle_position_max,
  generator_speed_mean, generator_speed_max,
]
