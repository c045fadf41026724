# The IEA 15 MW reference turbine on its monopile (Gaertner et al., NREL/TP-5000-75698).
rotor_diameter: 242  # m, as in IEA Wind's OpenFAST deck; the report rounds it to 240
hub_height: 150  # m above the mean sea level
rated_power: 15000  # kW, electrical
rated_rotor_speed: 7.56  # rpm
min_rotor_speed: 5  # rpm
rated_wind_speed: 10.6  # m/s
tower_frequency: 0.177  # Hz, in the simulations of data=offshore, in 30 m of water

# Against steady wind speed in m/s. Rounded from IEA_Reference_15MW_240.csv in NREL's
# turbine-models archive.
power_curve:  # kW
  {3: 70, 4: 595, 5: 1429, 6: 2656, 7: 4339, 8: 6481, 9: 9229, 10: 12661, 10.5: 14661,
   10.6: 15000, 25: 15000}
thrust_coefficient:
  {3: 0.820, 4: 0.808, 5: 0.823, 6: 0.835, 7: 0.807, 8: 0.805, 9: 0.804, 10: 0.803, 10.5: 0.802,
   10.6: 0.769, 10.7: 0.707, 11: 0.607, 11.5: 0.501, 12: 0.426, 13: 0.321, 14: 0.251, 15: 0.201,
   17.5: 0.126, 20: 0.085, 22.5: 0.061, 25: 0.046}
