# Simulated: 192 OpenFAST runs of the NREL 5 MW turbine, seven diameters behind another.
defaults:
  - override /transfer@_global_.transfer: finetune

name: wake
path: data/wake
turbine: nrel5mw
inputs: [wind_speed, turbulence_intensity, shear]
summaries: true
transfer_source: free
targets:
  - GenPwr_mean
  - RootMxb1_del
  - RootMyb1_del
  - YawBrMxp_del
  - YawBrMyp_del
  - TwrBsMxt_del
  - TwrBsMyt_del
