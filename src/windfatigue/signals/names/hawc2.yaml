# HAWC2, by each sensor's description, since its number and name depend on the order of the outputs.
# Descriptions are searched in lower case, with single spaces. y points downwind, x to the left and
# z down, so Mx bends the tower fore-aft and the blade flapwise.
wind_speed:
  - {description: '^free wind speed vy, gl\. coo, of gl\. pos ?(?P<y>-?[\d.]+), ?-?[\d.]+, ?(?P<depth>-?[\d.]+)'}
  - {description: '^free wind speed vy, gl(?P<point>)'}
  - {description: '^free wind speed (vy|abs_vhor)'}
  - {pattern: 'wspglcoovy\d*'}
wind_lateral:
  - {description: '^free wind speed vx, gl\. coo, of gl\. pos ?(?P<y>-?[\d.]+), ?-?[\d.]+, ?(?P<depth>-?[\d.]+)'}
  - {description: '^free wind speed vx, gl(?P<point>)'}
wind_vertical: [{description: '^free wind speed vz'}]
wave_elevation: [{description: '^water surface|free.surface elevation'}]
# A controller's outputs have no unit but the one in their label.
power:
  - {description: 'inpvec.*(pelec|electric(al)? power)\W*kw\b', unit: kW}
  - {description: 'inpvec.*(pelec|electric(al)? power)\W*w\b', unit: W}
rotor_power: [{description: '^aero rotor power'}]
pitch: [{description: '^pitch_?1 angle(?! speed)'}]
rotor_speed: [{description: '^rotor speed'}, {description: '^shaft_?rot angle speed'}]
nacelle_position: [{description: '^yaw\w* angle(?! speed)'}]
azimuth: [{description: '^shaft_?rot angle'}]
fore_aft_acceleration: [{description: '^state acc y mbdy:(towertop|tower.*\b(top|yaw bearing))'}]
side_side_acceleration: [{description: '^state acc x mbdy:(towertop|tower.*\b(top|yaw bearing))'}]

blade_root_edge:
  - {description: '^momentmy mbdy:blade_?1\w* (nodenr: 1 coo: blade|.*coo: blade.*\broot)'}
  - {description: '^momentmy mbdy:(blade\w* nodenr: 1 |(blade|hub).*\broot)'}
blade_root_flap:
  - {description: '^momentmx mbdy:blade_?1\w* (nodenr: 1 coo: blade|.*coo: blade.*\broot)'}
  - {description: '^momentmx mbdy:(blade\w* nodenr: 1 |(blade|hub).*\broot)'}
blade_edge: [{description: '^momentmy mbdy:blade'}]
blade_flap: [{description: '^momentmx mbdy:blade'}]
blade: [{description: '^(moment|force)\w* .*mbdy:(blade|hub.*\bblade)'}]
shaft_torque: [{description: '^momentmz mbdy:shaft'}]
shaft: [{description: '^(moment|force)\w* .*mbdy:shaft'}]
mudline_side_side: [{description: '^momentmy .*\b(mud ?line|sea ?bed)'}]
mudline_fore_aft: [{description: '^momentmx .*\b(mud ?line|sea ?bed)'}]
tower_top_side_side: [{description: '^momentmy mbdy:(tower_?top|tower.*\b(top|yaw bearing))'}]
tower_top_fore_aft: [{description: '^momentmx mbdy:(tower_?top|tower.*\b(top|yaw bearing))'}]
tower_base_side_side: [{description: '^momentmy mbdy:tower(.*\b(base|bottom)|\w* nodenr: 1 )'}]
tower_base_fore_aft: [{description: '^momentmx mbdy:tower(.*\b(base|bottom)|\w* nodenr: 1 )'}]
tower_side_side: [{description: '^momentmy mbdy:tower'}]
tower_fore_aft: [{description: '^momentmx mbdy:tower'}]
tower: [{description: '^(moment|force)\w* .*mbdy:tower'}]
substructure: [{description: '^(moment|force)\w* .*mbdy:(\w*pile|jacket|substructure|floater)'}]
mooring: [{description: 'fairlead|mooring'}]
# A controller's other labels, such as "power error for pitch", say nothing of the turbine.
other: [{description: '^dll .*(inp|out)vec'}]
