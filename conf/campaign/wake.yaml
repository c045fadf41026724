# As `free`, behind one other turbine.
method: sobol
count: 256
random_seed: 1  # other conditions than those of `free`

bounds:
  wind_speed: [4, 25]

# Each case takes one combination of these.
wake:
  spacing: [7]  # rotor diameters
  wake_y: [-30, 0, 30]  # metres to the left, looking downwind
  upstream_setpoint: [1]

# The NREL 5 MW, for both turbines. For another, give a name or a file, as in `turbine: iea15mw`.
turbine:
  rotor_diameter: 126
  hub_height: 90
  rated_wind_speed: 11.3  # of the steady rotor
  thrust_coefficient: 0.78  # below rated; or a curve, as {4: 0.9, 11: 0.76, 25: 0.06}
