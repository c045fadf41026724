# FLEX and BHawC. Each company has its own short names and axes, so these go by the words of a
# sensor's description, and never take a direction from an x or a y.
wind_speed:
  - {description: '^(?!.*(lateral|vertical|direction))(?=.*\bhub).*\bwind'}
  - {description: '^(horizontal |free )?wind ?speed$'}
  - {pattern: 'vhub|vhor'}
wave_elevation: [{description: '^wave elevation'}]
power: [{description: '^(electric(al)?|generator|el\.?) power'}]
pitch: [{description: '^(blade ?1 )?pitch( angle)?,?( blade)? ?1?$'}]
generator_speed: [{description: '^generator (speed|rpm)'}]
rotor_speed: [{description: '^rotor rpm'}]
azimuth: [{description: '^rotor azimuth'}]

blade_root_edge: [{description: '^(?=.*\broot)(?=.*\bmom).*\bedge'}]
blade_root_flap: [{description: '^(?=.*\broot)(?=.*\bmom).*\bflap'}]
blade_edge: [{description: '^(?=.*\bmom).*\bedge'}]
blade_flap: [{description: '^(?=.*\bmom).*\bflap'}]
blade: [{description: '^(?=.*\b(mom|frc|force)).*\bblade'}]
shaft: [{description: '^(?=.*\b(mom|frc|force|torque)).*\b(shaft|drivetr)'}]
tower_base_side_side: [{description: '^(?=.*\btower)(?=.*\bmom)(?=.*\b(base|bottom)).*\b(side|lateral)'}]
tower_base_fore_aft: [{description: '^(?=.*\btower)(?=.*\bmom)(?=.*\b(base|bottom)).*\b(fore.?aft|longitudinal)'}]
tower_side_side: [{description: '^(?=.*\btower)(?=.*\bmom).*\b(side|lateral)'}]
tower_fore_aft: [{description: '^(?=.*\btower)(?=.*\bmom).*\b(fore.?aft|longitudinal)'}]
tower: [{description: '^(?=.*\b(mom|frc|force)).*\btower'}]
substructure: [{description: '\binterface (force|moment)'}]
