# Simulated: 96 OpenFAST runs of the NREL 5 MW turbine, four diameters behind another, with
# either or both derated.
defaults:
  - override /model@_global_.model: gp

name: derate
path: data/derate
turbine: nrel5mw
inputs: [wind_speed, turbulence_intensity, upstream_setpoint, setpoint]
combine_seeds: true
targets:
  - GenPwr_mean
  - RootMxb1_del
  - RootMyb1_del
  - RootMzb1_del
  - RotTorq_del
  - LSSGagMya_del
  - LSSGagMza_del
  - YawBrMxp_del
  - YawBrMyp_del
  - YawBrMzp_del
  - TwrBsMxt_del
  - TwrBsMyt_del
  - TwrBsMzt_del
  # What the rotor meets. The GP learns these first, and then the rest from them.
  - waked_wind_speed
  - waked_turbulence_intensity
