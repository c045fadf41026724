# What vendors and public datasets call a signal, in order of preference. scada.yaml goes first.
# A header may also have the words of ingestion/scada/vocabulary.yaml around these, such as WEC.
# Set-points, estimates, counters, relative directions and the second and third blade are left out.
wind_speed:
  # Greenbyte, Vestas, GE, Gamesa, and exports that put a group first, as in "Nacelle - Wind Speed".
  - {pattern: '(amb(ient)?|nac(elle)?|hub(height)?|met(eo)?|weather|environment|anemometer|hor(izontal)?|wind)*(wi?n?dsp(ee)?d?|windvel(ocity|o)?|ws|wsp(ee)?d?)(nac(elle)?|hub(height)?)?'}
  - {pattern: 'prwindsp|prianemo|hws(hub)?'}  # Siemens, nacelle lidars
  - {pattern: '(wnac|wtur|wmet)(hor)?wd?spd1?'}  # IEC 61400-25, Goldwind, Fuhrländer
  - {pattern: '(机舱(气象站)?|轮毂高度|瞬时|实时|实测)?风速'}
  - {pattern: 'windgeschw|velocidad(del?)?viento|velocidade(d[oe])?vento|velocit[aà](del)?vento|vindhastig?hed|windsnelheid'}
  # One of several anemometers, by its height and boom or by its number. NRG's begin with the channel.
  - {pattern: '(met|mast|lidar|cup|ch\d+)*(wi?n?dspe*d|ws|wsp(ee)?d?|anem(o(meter)?)?|cup)((at|height)?[1-9]\d{0,4}(m([nsew]{1,3}|[ab])?)?|sensor[1a])?'}
  - {pattern: '(met|mast|lidar)*((spd|speed|v)[1-9]\d{1,3}m([nsew]{1,3}|[ab])?|[1-9]\d{1,3}m(windspeed|ws|wsp))'}
  - {pattern: '(测风塔)?([1-9]\d{1,2}[m米](高度)?风速|风速[1-9]\d{0,2}[m米]?)'}
power:
  # Vestas's "Total Active power" is the energy of the period, in Wh.
  - {pattern: '(grid|grd|production|prod|lv|net|converter|system|electrical|elec|output|generated)*(active?|act|real)?(power|pwr|pow)(active|output|out|generated|production)?'}
  - {pattern: 'patv|pactive|pel(ec)?'}  # SDWPF, load campaigns
  - {pattern: '(wtur|wgen|wgdctrigri|wcnv)?pwrat'}  # IEC 61400-25, Goldwind, Fuhrländer
  - {pattern: '(变[频流]器)?(电网侧?|网侧|发电机|实际|实时|输出)?有功(功率)?|(实际|实时|实发|输出|发电机?)?功率'}
  - {pattern: 'pot[eê]ncia(ac?tiva)?|potenza(attiva)?|vermogen'}
pitch:
  - {pattern: '(rotor|hub|blades?|blds|pitch)*(blade[1a]?)?pitch[1a]?(angle|ang|position|pos)?(current)?(blade|bl)?[1a]?'}
  - {pattern: '(rotor)?blade([1a]?(angle|pos(ition)?)|angle(pitchposition)?[1a]|1actualvalue)'}  # Enercon, GE
  - {pattern: 'pab1|(wrot)?(blpthang|ptang)(val)?(bl)?1?|wtpsangraf32blade1'}  # SDWPF, IEC, Goldwind
  - {pattern: '(叶片|桨叶)?[1a]?号?(桨距角度?|变桨角度)1?|(叶片|桨叶)1?角度1?|1号?(叶片|桨叶)角度'}
  - {pattern: '(pitch|blatt)winkel[1a]|[aáâ]ngulo(de)?(pitch|pala)'}
generator_speed:
  - {pattern: '(gen(erator)?)+(rotation(al)?)?(speed|spd|rpm)(ccu|plc|1)?|hss(speed|rpm)|wgen(rot)?spd'}
  - {pattern: '发电机转速1?|velocidade?(del?|do)?(generador|gerador)'}
rotor_speed:
  - {pattern: '(rotor|rtr|rot|hub|mainshaft|lss)+(rotation(al)?)?(speed|spd|rpm)(plc|1)?|rpmrotor|wrotspd'}
  - {pattern: 'rotation|drehzahl|rot'}  # Enercon, load campaigns
  - {pattern: '(叶轮|风轮|轮毂|转子|主轴)转速1?|velocidade?(del?|do)?rotor'}
nacelle_position:
  - {pattern: '(nac(el|elle)?|yaw|sc)*(nac(el|elle)?|yaw)(position|pos|direction|dir|orientation|heading|angle)(includingcabletwisting)?'}
  - {pattern: 'ndir|wnacdir|wyawyawang|wyawposi'}  # SDWPF, IEC 61400-25, Goldwind
  - {pattern: '机舱(位置|方位角?|方向|角度)|偏航位置|gondel(richtung|ausrichtung)|posici[oó]n(de(la)?)?g[oó]ndola'}
wind_direction:
  - {pattern: '(amb(ient)?|nac(elle)?|met(eo)?|weather|environment|abs(olute)?|true|wind)*wi?n?ddir(ection)?(abs(olute)?)?|wd|wdirraf32abs'}
  - {pattern: '(绝对)?风向(绝对值)?|direcci[oó]n(del?)?viento|dire[cç][aã]o(d[oe])?vento|directiond?u?vent|vindretning'}
  - {pattern: '(met|mast|lidar)*((winddir(ection)?|wd|wdir|dir(ection)?|vane)(at|height)?[1-9]\d{1,4}(m([nsew]{1,3}|[ab])?)?|[1-9]\d{1,3}m(winddirection|wd|wdir))|ch\d+vane\d+m[nsew]{0,3}'}
  - {pattern: '(测风塔)?([1-9]\d{1,2}[m米](高度)?风向|风向[1-9]\d{1,2}[m米]?)'}
