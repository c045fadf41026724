# FAST 7 and OpenFAST: InflowWind, ElastoDyn, BeamDyn, AeroDyn, ServoDyn, SeaState, HydroDyn, SubDyn,
# MoorDyn and MAP++. The names are those of OpenFAST's OutListParameters.xlsx and manual.
# Signs are ignored, so ReactMYss stands for -ReactMYss too. A role's first names are preferred.
wind_speed:
  - {pattern: wind(?P<point>hub)velx}
  - {pattern: wind(?P<point>)vxi}
  - {pattern: wind(?P<point>1)velx} # wherever the user has put it, which is usually the hub
  - {pattern: u(?P<point>)wind}
  - {pattern: wind(hub|1)velxy|horwindv}
  - {pattern: 'windhubvel\d*'} # cut to ten characters, and numbered if that leaves several
wind_point: ["Wind#VelX"]
wind_lateral: [{pattern: 'wind(?P<point>hub|\d+)vely'}, {pattern: wind(?P<point>)vyi}, {pattern: v(?P<point>)wind}]
wind_vertical: [{pattern: 'wind(hub|\d+)velz|windvzi|wwind'}]
wave_elevation: [Wave1Elev, WaveElev, "Wave#Elev"]
power: [GenPwr]
rotor_power: [RotPwr, LSShftPwr, HSShftPwr, RtAeroPwr, RtFldPwr]
pitch: [BldPitch1, BlPitch1, PtchPMzc1, PtchPMzb1]
generator_speed: [GenSpeed, HSShftV]
rotor_speed: [RotSpeed, {pattern: 'lsstipv(x[as])?'}, RtSpeed]
nacelle_position: [NacYaw, NacYawP, YawPzn, YawPzp]
azimuth: [Azimuth, {pattern: 'lsstipp(x[as])?'}]
tower_acceleration: [TowerTopAccel]
fore_aft_acceleration: [YawBrTAxp, NcIMUTAxs]
side_side_acceleration: [YawBrTAyp, NcIMUTAys]
platform_translation: [{pattern: '(ptfm|prp)(surge|sway|heave)|ptfmtd[xyz][it]'}]
platform_rotation: [{pattern: '(ptfm|prp)(roll|pitch|yaw)|ptfmrd[xyz]i'}]

# The first blade before the others, and a frame that pitches before one that does not.
blade_root_edge:
  [RootMxb1, RootMEdg1, B1RootMxr, RootMxc1, RootMIP1, {pattern: 'rootm(x[bc]|edg|ip)\d|(b\d)?rootmxr'}]
blade_root_flap:
  [RootMyb1, RootMFlp1, B1RootMyr, RootMyc1, RootMOoP1, {pattern: 'rootm(y[bc]|flp|oop)\d|(b\d)?rootmyr'}]
blade_edge: [{pattern: 'spn\dmlxb\d|b\dn\d+mx[lr]'}]
blade_flap: [{pattern: 'spn\dmlyb\d|b\dn\d+my[lr]'}]
blade: [{pattern: '(b\d)?root(applied)?[mf][xyz]\w*|spn\d[mf]l\w+|a?b\dn\d+[mf]\w+|b\daero[mf]\w+|blpitchm\d'}]
shaft_torque: [RotTorq, LSShftTq, {pattern: 'lss(hft|gag)mx[as]'}]
shaft: [{pattern: 'lss(hft|gag|tip)[mf][xyz][as]|hss(hft|br)tqc?'}]
tower_top_side_side: [YawBrMxp, YawBrMxn]
tower_top_fore_aft: [YawBrMyp, YawBrMyn]
tower_base_side_side: [TwrBsMxt]
tower_base_fore_aft: [TwrBsMyt]
tower_side_side: ["TwHt#MLxt"]
tower_fore_aft: ["TwHt#MLyt"]
tower: [{pattern: '(twrbs|yawbr|twht\d)[mf]\w+'}]
mudline_side_side: [ReactMXss]
mudline_fore_aft: [ReactMYss]
substructure: [{pattern: '(react|intf\d?)[mf][xyz]ss|m\d+n\d+[mf][km][xyz]e|(hydro|ptfm)[mf][xyz][it]'}]
mooring: ["FairTen#", "Fair#Ten", "FairT#", "T_fair#", {pattern: 'l(ine)?\d+t(en)?b'}, {contains: '^t \d+$'}]
anchor: ["AnchTen#", "Anch#Ten", "AnchT#", "T_anch#", {pattern: 'l(ine)?\d+t(en)?a'}, {contains: '^t a \d+$'}]
# Steel's exponent, whatever their words suggest.
load: [RotThrust, GenTq]
other: ["TTDsp*"]
