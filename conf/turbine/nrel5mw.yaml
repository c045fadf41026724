# The onshore NREL 5 MW reference turbine (Jonkman et al., NREL/TP-500-38060).
rotor_diameter: 126  # m
hub_height: 90  # m
rated_power: 5000  # kW, electrical
rated_rotor_speed: 12.1  # rpm
min_rotor_speed: 6.9  # rpm
rated_wind_speed: 11.4  # m/s
tower_frequency: 0.32  # Hz

# Against steady wind speed in m/s. Rounded from NREL_5MW_126_RWT_corrected.csv in NREL's
# turbine-models archive, whose thrust coefficient of 1.13 at 3 m/s is beyond momentum theory.
power_curve:  # kW
  {3: 41, 4: 178, 5: 404, 6: 738, 7: 1187, 8: 1771, 9: 2519, 10: 3448, 11: 4563, 11.3: 4930,
   11.4: 5000, 25: 5000}
thrust_coefficient:
  {4: 0.999, 5: 0.918, 6: 0.861, 7: 0.815, 8: 0.787, 9: 0.786, 10: 0.784, 10.2: 0.783, 11: 0.755,
   11.3: 0.745, 11.4: 0.718, 11.6: 0.638, 12: 0.543, 13: 0.399, 14: 0.311, 15: 0.249, 16: 0.204,
   18: 0.143, 20: 0.107, 22: 0.082, 25: 0.058}
