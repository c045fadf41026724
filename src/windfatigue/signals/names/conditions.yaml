# The columns of a table of cases: ours, and the parameters of TurbSim, OpenFAST and HAWC2.
# Before a number, they give a condition in the name of a file too: wsp04_wdir350.
# A role's own name always stands for it, in the role's unit. Listed here, it may be in any case.
wind_speed: [HWindSpeed, URef, U, V, Uhub, mean wind speed, wind speed mean, wsp, ws, wind, Vhub, Umean, Vmean]
turbulence_intensity: [turbulence intensity, TI, tint, turbulence, turb intensity, IECturbc]
turbulence_class: [{name: iref, unit: "-"}]
wind_std: [{name: wind_speed_std, unit: m/s}, sigma_u]
shear: [shear, PLExp, alpha, shear exponent, shear exp, wind shear]
wake:
  - {name: spacing, unit: "-"}
  - {name: wake_y, unit: m}
  - {name: upstream_setpoint, unit: "-"}
  - {name: upstream_ct, unit: "-"}
waked_wind_speed: [{name: waked_wind_speed, unit: m/s}]
waked_turbulence_intensity: [{name: waked_turbulence_intensity, unit: "-"}]
yaw: [yaw, NacYaw, yaw error, yaw misalignment, yaw offset, yaw angle, yaw err, ye]
wind_direction: [PropagationDir, wdir, wind dir, wd]
air_density: [air density, AirDens, rho, density]
wave_height: [wave height, Hs, WaveHs, Hm0, significant wave height]
wave_period: [wave period, Tp, WaveTp, peak period]
wave_direction: [wave direction, WaveDir, wave heading, wadir, wavdir]
