# Simulated: the runs of `free`, weighted to the turbulence of the farm in `scada`, and 36 runs of
# idling, starts and stops.
defaults:
  - override /model@_global_.model: gp

name: hybrid
path: data/free
turbine: nrel5mw
site: scada # a dataset's name, or SCADA files
events: data/event
shear: 0.14 # where the SCADA has no column `shear`
inputs: [wind_speed_mean, wind_speed_std]
targets: [RootMyb1_del, TwrBsMyt_del]
