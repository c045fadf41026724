# The words in tables' headers, apart from the names of signals, which are in signals/names/.
# All are compared with folded text: lower-case letters and digits. Patterns must match all of it.

# A pattern for each statistic.
statistics:
  mean: 'means?|avg|average|ave|av|mittel(?:wert)?|ø|moy(?:enne)?|平均值?|均值'
  std: 'stds?|sd|stdd?ev|standarddeviation|sdev|sigma|stdabw|sdv|标准偏?差值?'
  min: 'mins?|minimum|minima|最小值?'
  max: 'maxs?|maximum|maxima|最大值?'

# Units that are part of a name, as in `power_mw`, by the unit of the signal's role.
unit_suffixes:
  m/s: {ms: m/s, mps: m/s, kmh: km/h, kph: km/h, mph: mph, knots: knots, 米秒: m/s}
  kW: {w: W, kw: kW, mw: MW, 千瓦: kW, 兆瓦: MW}
  deg: {deg: deg, degrees: deg, rad: rad, 度: deg}
  rpm: {rpm: rpm, rads: rad/s, 转分: rpm}
  m/s^2: {ms2: m/s^2, mms2: mm/s^2, g: g}

# Where a header is no plain name, these are replaced in it as it is written,
respelled:
  '(?i)\bava\.|(?<=wec_)ava(?=_)': avg  # Enercon. Elsewhere it may be "available".
  '(?i)(?<![^\W_])(?:1|(?:5|10|15|30) ?)min(?:ute)?s?(?![^\W_])|\d+分钟': ''
  '(?<=[^\d\s]{3}) \(\d+\)$': ''  # Vestas ends each header with the number of its column.
  '(?i)\bstd\W+dev(?:iation)?\b|\bstandard\W+dev(?:iation)?\b': std
# and these may stand before and after the name. None says anything about the signal.
before_name: 'wtc|wmet|wnac|wrot|wtur|scada|wec|wea|wtg|wt|(?:wind)?turbine|ai|in(?!act)|actual|measured|风机|机组'
after_name: 'value|val|actual|act|measured|10m|raf32|(?:inst)?mag[fi]?|pv|值'

# A name that means another thing in a table that has the second one: [name, beside, what it is].
beside:
  - [wdir, ndir, "the wind's angle to the nacelle, a relative direction that stays around zero"]  # SDWPF

# The column that names the turbine matches one of these patterns.
turbine:
  - '(?:(?:wind)?turbine|turb|wtg|wt|wec|wea|asset|station|anlage|eolienne|éolienne|machine)(?:name|id|no|nr|number|code)?'
  - '(?:unit|device)(?:name|id|no|nr|number)'
# Or one of these, unless a stored mapping has done without it.
turbine_otherwise:
  - '(?:风机|机组|风电机组|设备)(?:编号|名称|号|id)?'
  - '(?:aerogenerador|aerogerador|turbina|windenergieanlage|anlagen)(?:name|id|no|nr|nummer)?'

# Among headers, a label that has one of these and a wind speed is a turbine, and no anemometer.
production: 'power|pwr|energy|production'
# Before a number, these name no turbine: in a header,
no_turbine: 'blade|bld?|sensor|anemo|mast|met|phase|ch|del|m\d|z\d|h\d|lidar|(?:grid.?)?l[123]$'
# and in the name of a file or folder, where they tell of a time or a delivery.
delivery: 'jan|feb|m[aä]r|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz]|(?:q|h|m|y|v|w|fy|cw|kw|wk)(?![a-z])|week|month|year|day|quarter|part|batch|chunk|export|data|scada|raw|file|log|set|run|rev|version|download|backup|delivery|sheet|table'

# The header of a column of stamps is made up of these patterns,
time_parts: [
  date, time, stamp, datum, zeit, stempel, uhrzeit, horodatage, heure, fecha, hora, and, und, of,
  period, interval, start, end, begin, ending, format, local, 'utc\d*', 'gmt\d*', 'ces?t', iso,
  unix, epoch, ts, dt, pc, scada, 'y{2,4}', mm, dd, hh, ss, 10min, 时间, 日期, 统计, 数据, 记录, 采集, 戳
]
# and has one of these somewhere in it.
time_words: [date, time, datum, zeit, horodatage, heure, fecha, hora, 时间, 日期, '^ts$', 'period(start|end)']

# A column of numbers that rise evenly is the time elapsed, if its header matches this.
elapsed: '(?:t|time(?:stamp|elapsed)?|elapsed(?:time)?|zeit|)(?P<unit>ms|s|secs?|seconds|min|minutes|h|hours|)(?<=.)'
# The numbers that date a clock.
day_number: '(?P<year>year|jahr)|(?P<month>month|monat)|(?:julian)?day(?:no|nr|num|number|index|id|ofyear)?|doy|date|tag|jour|d[ií]a'

log:
  # The column that says what happened, in order of preference.
  status:
    - '(?:turbine|operating|event|main)?(?:status|state|zustand)(?:text|name)?|状态'
    - '(?:event|alarm|log)?(?:type|category|class|severity)'
    - '(?:event|alarm|fault|error|status|stop)?(?:message|description|text|name|reason|remark)|event|alarm|fault|meldung(?:stext)?|ereignis|故障(?:描述|名称)'
    - '(?:event|alarm|fault|error|status|state)(?:code|id|no|number)|code'
  duration: '(?:duration|dauer|durée|downtime)(?:s|secs?|seconds|min|minutes|h|hours)?'
  # These are searched in that column's cells, in any case.
  stop: 'stop|shut ?down|standstill|fault|error|failure|trip|outage|\bdown|maint|service|repair|emergency|paus|störung|stillstand|arrêt|parada|停机|故障'
  no_stop: 'warn|info|\bno (error|fault)|reset|cleared|in service|comm(unication|s)?\b'
  running: '\brun|produc|operat|generat|\bok\b|normal|start|online|no (error|fault)|in service|betrieb|运行|发电'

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
