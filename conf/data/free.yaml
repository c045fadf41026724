# Simulated: 256 OpenFAST runs of the NREL 5 MW turbine in free wind.
name: free
path: data/free
turbine: nrel5mw
inputs: [wind_speed, turbulence_intensity, shear]
summaries: true
targets:
  - GenPwr_mean
  - RootMxb1_del
  - RootMyb1_del
  - YawBrMxp_del
  - YawBrMyp_del
  - TwrBsMxt_del
  - TwrBsMyt_del
