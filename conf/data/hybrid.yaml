# Simulated: the runs of `free`, weighted to the turbulence of the farm in `scada`.
defaults:
  - override /model@_global_.model: gp

name: hybrid
path: data/free
turbine: nrel5mw
site: scada # a dataset's name, or SCADA files
inputs: [wind_speed_mean]
targets: [RootMyb1_del, TwrBsMyt_del]
