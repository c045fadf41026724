# Free-stream inflow: a Sobol sequence within the bounds of Haghi and Crawford.
method: sobol
count: 256  # conditions; a power of two is the most even
seeds: 1  # turbulence seeds for each

bounds:
  wind_speed: [3, 25]
  min_turbulence: 0.04
  iref: 0.18  # turbulence reaches iref·(0.75 + 5.6/U)
  reference_shear: [0.15, 0.22]  # the range of shear widens from this as the wind drops

# The NREL 5 MW. For another, give a name in conf/turbine/ or a file, as in `turbine: iea15mw`.
turbine:
  rotor_diameter: 126
  hub_height: 90

# Further ones, as [lowest, highest]. offshore.yaml has waves, and bounds that follow the wind.
# conditions: {yaw: [-8, 8], air_density: [1.15, 1.3]}

simulation:
  duration: 600
  transient: 60
  # Values to change in the copies of the deck, by file and name.
  parameters: {}
  #   turbsim: {NumGrid_Y: 29, NumGrid_Z: 29}
  #   openfast: {DT: 0.01}
  #   EDFile:
  #     BlPitch: {column: wind_speed, curve: {11.4: 0, 13: 6.6, 18: 14.9, 25: 23.5}}
