# Two turbines in a row, each with a power set-point: the 825 conditions of Gasparis et al.
method: grid
seeds: 6

grid:
  wind_speed: [4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]
  iref: [0.12, 0.14, 0.16]
  shear: [0.14]
  setpoint: [0.7, 0.8, 0.9, 1]  # a fraction of rated power
  free_setpoint: [0.6, 0.7, 0.8, 0.9, 1]  # where the upstream turbine is off

wake:
  spacing: [4]
  wake_y: [0]
  upstream_setpoint: [0, 0.6, 0.7, 0.8, 0.9, 1]  # 0 is off

# The NREL 5 MW, for both turbines. For another, give a name or a file, as in `turbine: iea15mw`.
turbine:
  rotor_diameter: 126
  hub_height: 90
  rated_wind_speed: 11.3  # of the steady rotor
  thrust_coefficient: 0.78  # below rated; or a curve, as {4: 0.9, 11: 0.76, 25: 0.06}

simulation:
  parameters:
    # ROSCO, derated through its torque at rated speed. For another controller, name its own.
    DLL_InFile:
      VS_RtPwr: {column: setpoint, relative: true}
      VS_RtTq: {column: setpoint, relative: true}
      VS_ArSatTq: {column: setpoint, relative: true}
