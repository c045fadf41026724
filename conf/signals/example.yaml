# Each file in this folder teaches windfatigue the channel names of a simulator or a SCADA system,
# and goes before the names that it knows. Under each role, list its names, the preferred one first.
# Case, spaces and punctuation are ignored; * is any text, and # any number.
#
# wind_speed: [Vhub]
# wind_point: ["V#"]
# power: [{name: Pel, unit: MW}]  # the unit, for files that state none
# blade_root_flap: ["Mflap#"]
# tower_base_fore_aft: [{name: MyTB, wohler_exponent: 5}]
# wave_height: [SeaState]  # a column of a table of cases
