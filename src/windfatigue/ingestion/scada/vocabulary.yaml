# The words in tables' headers, apart from the names of signals, which are in signals/names/.
# All are compared with folded text: lower-case letters and digits. Patterns must match all of it.

# A pattern for each statistic.
statistics:
  mean: 'means?|avg|average|ave|av|mittel(?:wert)?|ø|moy(?:enne)?'
  std: 'stds?|sd|stdd?ev|standarddeviation|sdev|sigma|stdabw'
  min: 'mins?|minimum|minima'
  max: 'maxs?|maximum|maxima'

# Units that are part of a name, as in `power_mw`, by the unit of the signal's role.
unit_suffixes:
  m/s: {ms: m/s, mps: m/s, kmh: km/h, kph: km/h, mph: mph, knots: knots}
  kW: {w: W, kw: kW, mw: MW}
  deg: {deg: deg, degrees: deg, rad: rad}
  rpm: {rpm: rpm, rads: rad/s}
  m/s^2: {ms2: m/s^2, mms2: mm/s^2, g: g}

# The column that names the turbine matches one of these patterns.
turbine:
  - '(?:(?:wind)?turbine|turb|wtg|wt|wec|wea|asset|station|anlage|eolienne|éolienne|machine)(?:name|id|no|nr|number|code)?'
  - '(?:unit|device)(?:name|id|no|nr|number)'

# The header of a column of stamps is made up of these patterns,
time_parts: [
  date, time, stamp, datum, zeit, stempel, uhrzeit, horodatage, heure, fecha, hora, and, und, of,
  period, interval, start, end, begin, ending, format, local, 'utc\d*', 'gmt\d*', 'ces?t', iso,
  unix, epoch, ts, dt, pc, scada, 'y{2,4}', mm, dd, hh, ss, 10min
]
# and has one of these somewhere in it.
time_words: [date, time, datum, zeit, horodatage, heure, fecha, hora, '^ts$', 'period(start|end)']

# The column that names a row's case, in order of preference.
case: [id, case, caseid, casename, run, runid, file, filename, name]

# A pattern for each column of a farm's layout.
layout:
  east_m: '(?:utm)?(?:east(?:ing)?|x)(?:coord(?:inate)?|pos(?:ition)?|utm)?m?|rechtswert'
  north_m: '(?:utm)?(?:north(?:ing)?|y)(?:coord(?:inate)?|pos(?:ition)?|utm)?m?|hochwert'
  latitude: 'lat(?:itude)?(?:deg|wgs84)?'
  longitude: '(?:lon|long|lng|longitude)(?:deg|wgs84)?'
  rated_power_kw: '(?:ratedpower|nominalpower|capacity)(?P<unit>[km]?w)?'
  rotor_diameter_m: '(?:rotor)?diameterm?'
