# SCADA systems. A header may have a statistic and a unit before or after any of these.
wind_speed:
  - {pattern: '(amb(ient)?|nac(elle)?|hub|u)?(wi?nds?pe*d|windvelocity|ws|wsp|wspd|wspeed|wind)(\d{2,3}m)?'}
  - {pattern: 'vwind|vhub|acwindsp|horwdspd|wdspd|windgeschwindigkeit|vitesse(du)?vent'}
power:
  - {pattern: '(active?|act|real|grid(production)?|grdprod|gen(erator)?|electric(al)?|lv)?(power|pwr)(output)?'}
  - {pattern: 'wturw|(wirk)?leistung|puissance(active)?'}
  - {name: P, needs_statistic: true}
pitch:
  - {pattern: '(blades?|blds|collective)?pitch(angle|position|pos)?|bladeangle(pitchpositiona?)?'}
  - {pattern: 'pitcposa|blpthangval|(pitch|blatt)winkel'}
  - {name: Ba, needs_statistic: true}
generator_speed:
  - {pattern: 'gen(erator)?(speed|spd|rpm|drehzahl)'}
  - {name: Ds, needs_statistic: true}
rotor_speed:
  - {pattern: '(rotor|rtr)(speed|spd|rpm|drehzahl)|rotspd|mainsrpm'}
  - {name: Rs, needs_statistic: true}
nacelle_position:
  - {pattern: '(nac(el|elle)?|yaw)(position|pos|angle|direction|dir|orientation|heading)|yaw|gondelposition'}
  - {name: Ya, needs_statistic: true}
wind_direction:
  - {pattern: '(amb|abs(olute)?)?wind(direction|dir)(abs)?|wd|wdir|horwddir|windrichtung'}
  - {name: Wa, needs_statistic: true}
tower_acceleration:
  - {pattern: '(tower(top)?|nacelle)acc(el(eration)?)?'}
