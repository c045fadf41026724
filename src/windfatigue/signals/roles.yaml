# What a channel can be. The files in names/ and in a workspace's conf/signals/ say which is which.
# The fields are those of `Role` in catalogue.py. Ranges are wide enough for any turbine.

# Operating signals. SCADA columns take these names, as in power_mean.
wind_speed:
  {label: hub wind, unit: m/s, range: [0, 75], extremes: [-20, 120], only_unit: true, scada: true,
   condition: true, shown_by: hub, series: wind, history: wind_speed}
power: {unit: kW, range: [-900, 30000], scada: true, target: power, history: power}
pitch: {unit: deg, range: [-30, 180], only_unit: true, scada: true, history: pitch}
generator_speed: {unit: rpm, range: [-200, 5000], only_unit: true, scada: true, history: rotor_speed}
rotor_speed: {unit: rpm, range: [-20, 500], only_unit: true, scada: true, history: rotor_speed}
nacelle_position: {unit: deg, circular: true, scada: true, history: yaw}
wind_direction: {unit: deg, range: [-360, 540], only_unit: true, circular: true, scada: true, condition: true}
tower_acceleration: {unit: m/s^2, range: [-50, 50], scada: true}
rotor_power: {unit: kW, target: power, history: power}
logged_stop: {unit: "-", range: [0, 1]}
azimuth: {unit: deg, circular: true}

# What loads the turbine, and how it moves.
wind_point: {unit: m/s, range: [-120, 120], series: wind, several: true}
wind_lateral: {label: lateral wind, unit: m/s, several: true}
wind_vertical: {label: vertical wind, unit: m/s, several: true}
wave_elevation: {unit: m, series: waves}
fore_aft_acceleration:
  {label: fore-aft acceleration, unit: m/s^2, series: acceleration, history: fore_aft_acceleration}
side_side_acceleration:
  {label: side-side acceleration, unit: m/s^2, series: acceleration, history: side_side_acceleration}
platform_translation: {unit: m, several: true}
platform_rotation: {unit: deg, several: true}

# Loads. The exponent is 10 for composite blades, 3 for the shaft and for chain, and 4 for other steel.
blade_root_edge: {label: blade root edgewise, unit: kN-m, wohler_exponent: 10, target: edge}
blade_root_flap: {label: blade root flapwise, unit: kN-m, wohler_exponent: 10, target: flap}
blade_edge: {label: blade edgewise, unit: kN-m, wohler_exponent: 10, target: edge}
blade_flap: {label: blade flapwise, unit: kN-m, wohler_exponent: 10, target: flap}
blade: {label: blade load, wohler_exponent: 10}
shaft_torque: {unit: kN-m, wohler_exponent: 3}
shaft: {label: shaft load, wohler_exponent: 3}
tower_top_side_side: {label: tower top side-side, unit: kN-m, wohler_exponent: 4, target: roll}
tower_top_fore_aft: {label: tower top fore-aft, unit: kN-m, wohler_exponent: 4, target: tilt}
tower_base_side_side:
  {label: tower base side-side, unit: kN-m, wohler_exponent: 4, target: side_side, history: side_side_moment}
tower_base_fore_aft:
  {label: tower base fore-aft, unit: kN-m, wohler_exponent: 4, target: fore_aft, history: fore_aft_moment}
tower_side_side:
  {label: tower side-side, unit: kN-m, wohler_exponent: 4, target: side_side, history: side_side_moment}
tower_fore_aft:
  {label: tower fore-aft, unit: kN-m, wohler_exponent: 4, target: fore_aft, history: fore_aft_moment}
tower: {label: tower load, wohler_exponent: 4}
mudline_side_side:
  {label: mudline side-side, unit: kN-m, wohler_exponent: 4, target: mud_side, history: side_side_moment}
mudline_fore_aft:
  {label: mudline fore-aft, unit: kN-m, wohler_exponent: 4, target: mud_fore, history: fore_aft_moment}
substructure: {label: substructure load, wohler_exponent: 4}
mooring: {label: mooring tension, unit: kN, wohler_exponent: 3, target: mooring, several: true}
anchor: {label: anchor tension, unit: kN, wohler_exponent: 3, target: mooring, several: true}
load: {wohler_exponent: 4}

# The conditions of a run, in a table of cases.
turbulence_intensity: {unit: "-", range: [0, 10], condition: true, shown_by: hub}
turbulence_class: {unit: "-", condition: true, shown_by: hub}
wind_std: {label: standard deviation of the wind, unit: m/s, condition: true, shown_by: hub}
shear: {unit: "-", condition: true, shown_by: points}
wake: {condition: true, shown_by: points}
waked_wind_speed: {unit: m/s, condition: true, shown_by: points}
waked_turbulence_intensity: {unit: "-", condition: true, shown_by: points}
yaw: {unit: deg, condition: true}
setpoint: {label: set-point, unit: "-", condition: true}
event_time: {unit: s, condition: true}
air_density: {unit: kg/m^3, range: [0, 2], condition: true}
wave_height: {unit: m, range: [0, 40], condition: true}
wave_period: {unit: s, range: [0, 60], condition: true}
wave_direction: {unit: deg, circular: true, condition: true}

# For a channel that the packaged names would take for something that it is not.
other: {several: true}
