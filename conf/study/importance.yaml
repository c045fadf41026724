# Tsaklis (2025), section 4.1. The sets are the files of conf/features/.
question: Which inputs does a load model need?
base: [data=scada]
max_turbines: 2
variants:
  all_statistics: [features=all_statistics]
  wind_speed: [features=wind_speed]
  wind_power: [features=wind_power]
  wind_nacelle: [features=wind_nacelle]
  wind_power_pitch: [features=wind_power_pitch]
  wind_power_generator: [features=wind_power_generator]
  wind_power_extremes: [features=wind_power_extremes]
  mean_std: [features=mean_std]
  forest_top10: [features=forest_top10]
  shap_top10: [features=shap_top10]
analyses: [comparison, importance, errors]
notes:
  - >-
    Each variant is a file of conf/features/. forest_top10 and shap_top10 are the ten inputs that
    Tsaklis (2025) found on another farm, not the first ten of the rankings below.
