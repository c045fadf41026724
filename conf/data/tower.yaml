# Simulated: 26 runs of the NREL 5 MW turbine at 2.5 Hz, with shear, wakes, idling, a start and a stop.
defaults:
  - override /model@_global_.model: virtual_sensor

name: tower
path: data/tower
inputs: [Wind1VelX, GenPwr, RotSpeed, BldPitch1, YawBrTAxp, YawBrTAyp]
# Side-side (x) and fore-aft (y) moments at the base and at 24.3, 43.8 and 63.3 m.
targets: [TwrBsMxt, TwrBsMyt, TwHt1MLxt, TwHt1MLyt, TwHt2MLxt, TwHt2MLyt, TwHt3MLxt, TwHt3MLyt]
