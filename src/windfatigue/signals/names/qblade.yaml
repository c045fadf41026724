# QBlade 2. x points downwind; _b is the frame that pitches with the blade, and _c one that does not.
wind_speed:
  - {pattern: 'xg(?P<point>)(wind|inflow)velathub'}
  - {pattern: 'abs(wind|inflow)velathub|hubheight(velocityabs|xvelocity)'}
wind_lateral: [{pattern: 'yg(?P<point>)(wind|inflow)velathub'}]
wind_vertical: [{pattern: 'zg(wind|inflow)velathub'}]
wave_elevation: [NP Wave Elevation]
power: [Gen. Elec. Power, Gen. Power (w. losses)]
rotor_power: [Aero. Power, Aerodynamic Power]
pitch: [{pattern: '(true)?pitchangle(bld|blade)1'}]
generator_speed: [HSS Rpm]
rotor_speed: [LSS Rpm, Rotational Speed]
azimuth: [LSS Azimuthal Pos.]
fore_aft_acceleration: [X_n Nac. Acc.]
side_side_acceleration: [Y_n Nac. Acc.]
platform_translation: [{pattern: 'nptrans[xyz]g'}]
platform_rotation: [{pattern: 'np(roll|pitch|yaw)[xyz]l'}]

blade_root_edge: [X_b RootBend. Mom. BLD 1, {pattern: 'x[bc]rootbendmom(ip)?bld\d'}]
blade_root_flap: [Y_b RootBend. Mom. BLD 1, {pattern: 'y[bc]rootbendmom(oop)?bld\d'}]
shaft_torque: [{pattern: 'x[sh]mom(shaft|hub)const'}]
shaft: [{pattern: '[xyz][sh](mom|for)(shaft|hub)const'}]
tower_top_side_side: [{pattern: 'xttmomtwrtopconstr?'}]
tower_top_fore_aft: [{pattern: 'yttmomtwrtopconstr?'}]
tower_base_side_side: [{pattern: 'xtbmomtwrbotconstr?|xlmomtwrpos0+'}]
tower_base_fore_aft: [{pattern: 'ytbmomtwrbotconstr?|ylmomtwrpos0+'}]
tower_side_side: [{pattern: 'xlmomtwrpos\d+'}]
tower_fore_aft: [{pattern: 'ylmomtwrpos\d+'}]
