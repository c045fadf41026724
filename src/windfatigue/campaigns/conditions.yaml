# The conditions that a campaign knows by name.
#   range: what a plan may hold, in `unit`
#   sets: parameters of the deck, as FILE.NAME. Each that the deck has in use is set
#   unless: parameters that do the same in another way, if the user has them follow the condition
#   wave_models: the values of WaveMod that read it
turbulence_intensity: {range: [0.0001, 1.99], unit: as a fraction}
shear: {range: [-9.99, 10], unit: as an exponent}
setpoint: {range: [0.0001, 1], unit: of rated power}
yaw:
  range: [-180, 180]
  unit: degrees
  sets: [EDFile.NacYaw, ServoFile.YawNeut]  # else the yaw spring turns the nacelle back
  unless: [InflowFile.PropagationDir, turbsim.HFlowAng]
air_density:
  range: [0.5, 2]
  unit: kg/m³
  sets: [openfast.AirDens, AeroFile.AirDens]
# Before OpenFAST 4, the waves were HydroDyn's.
wave_height:
  range: [0.001, 40]
  unit: m
  sets: [SeaStFile.WaveHs, HydroFile.WaveHs]
  wave_models: [1, 2, 3]
wave_period:
  range: [0.1, 60]
  unit: s
  sets: [SeaStFile.WaveTp, HydroFile.WaveTp]
  wave_models: [1, 2]
wave_direction:
  range: [-179.999, 180]
  unit: degrees
  sets: [SeaStFile.WaveDir, HydroFile.WaveDir]
  wave_models: [1, 2, 3, 4, 5, 7]
