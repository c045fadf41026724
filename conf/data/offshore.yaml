# Simulated: 160 OpenFAST runs of the IEA 15 MW turbine on a monopile, with waves and yaw.
name: offshore
path: data/offshore
inputs: [wind_speed, turbulence_intensity, shear, yaw, wave_height, wave_period, wave_direction]
summaries: true
targets:
  - GenPwr_mean
  - RootMxb1_del
  - RootMyb1_del
  - YawBrMxp_del
  - YawBrMyp_del
  - TwrBsMxt_del
  - TwrBsMyt_del
  - -ReactMXss_del # the mudline, side-side
  - -ReactMYss_del # and fore-aft
