# Bladed, by each channel's description, `group: variable at station`, in lower case. x points
# downwind, so My bends the tower fore-aft and the blade flapwise. Along a tower's member, x is axial.
# Older releases write codes, such as MYT.
wind_speed:
  - {description: ': hub (?P<point>)longitudinal wind speed$'}
  - {description: ': hub wind speed( magnitude)?$'}
  - {description: ': nominal wind speed at hub position$'}
wind_lateral: [{description: ': hub (?P<point>)lateral wind speed$'}]
wind_vertical: [{description: ': hub vertical wind speed$'}]
wave_elevation: [{description: ': (sea|water) surface elevation'}]
power: [{description: ': electrical power$'}, {description: ': measured power$'}]
rotor_power: [{description: ': (measured shaft|aerodynamic) power$'}]
pitch: [{description: ': (blade 1|mean) pitch angle$'}, {description: ': nominal pitch angle$'}]
generator_speed: [{description: ': generator speed$'}, {description: ': measured generator speed$'}]
rotor_speed: [{description: ': rotor speed$'}]
nacelle_position: [{description: ': nacelle angle from north$'}]
azimuth: [{description: ': rotor azimuth angle$'}]
fore_aft_acceleration: [{description: ': nacelle (fore-aft|x-) ?acceleration$'}]
side_side_acceleration: [{description: ': nacelle (side-side|y-) ?acceleration$'}]

blade_root_edge:
  - {description: ': blade 1 mx \(root axes\)( at 0 m)?$'}
  - {description: ': blade (root )?\d mx( \(\w+ axes\))?( at 0 m)?$'}
blade_root_flap:
  - {description: ': blade 1 my \(root axes\)( at 0 m)?$'}
  - {description: ': blade (root )?\d my( \(\w+ axes\))?( at 0 m)?$'}
blade_edge: [{description: ': blade \d mx\b'}]
blade_flap: [{description: ': blade \d my\b'}]
blade: [{description: ': blade (root )?\d [mf][xyz]+\b'}]
shaft_torque: [{description: ': ((stationary|rotating) hub mx|low speed shaft torque|lss torque)$'}]
shaft: [{description: ': (stationary|rotating) hub [mf][xyz]+$'}]
tower_top_side_side: [{description: ': yaw bearing mx$'}]
tower_top_fore_aft: [{description: ': yaw bearing my$'}]
tower_base_side_side: [{description: ': (mxt|tower mx) at 0 m$'}]
tower_base_fore_aft: [{description: ': (myt|tower my) at 0 m$'}]
tower_side_side: [{description: '^(?!.*member).*: (mxt|tower mx)\b|member.*: tower mz\b'}]
tower_fore_aft: [{description: ': (myt|tower my)\b'}]
tower: [{description: ': ([mf][xyz]t|(tower|yaw bearing) [mf][xyz]+)\b'}]
mudline_side_side: [{description: ': foundation mx\b'}]
mudline_fore_aft: [{description: ': foundation my\b'}]
substructure: [{description: ': foundation [mf][xyz]+\b'}]
load: [{description: ': (demanded )?generator torque$'}]
other: [{description: ': (blade \d )?demanded |: generator power loss$|: blade [23] pitch angle$'}]
