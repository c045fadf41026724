# The units that are known, under our spelling: [quantity, scale, other spellings, offset].
# `value * scale + offset` is in the SI unit of the quantity. The other spellings are as `_squeeze`
# in units.py leaves them: in lower case, without brackets or signs of multiplication.
units:
  "-": [ratio, 1, "1 none unitless dimensionless ratio fraction"]
  "%": [ratio, 0.01, "percent pct"]
  s: [time, 1, "sec secs second seconds"]
  ms: [time, 0.001, "msec millisecond milliseconds"]
  min: [time, 60, "minute minutes"]
  h: [time, 3600, "hr hour hours"]
  Hz: [frequency, 1, "1/s hertz"]
  m: [length, 1, "meter meters metre metres"]
  mm: [length, 0.001]
  cm: [length, 0.01]
  km: [length, 1000.0]
  ft: [length, 0.3048, "feet"]
  m/s: [speed, 1, "m/sec mps meters/second metres/second"]
  km/h: [speed, 0.2777777777777778, "kph kmh kmph km/hr"]  # 1 / 3.6
  knots: [speed, 0.5144444444444445, "knot kt kts"]  # 1852 / 3600
  mph: [speed, 0.44704, "mi/h"]
  ft/s: [speed, 0.3048, "ft/sec"]
  m/s^2: [acceleration, 1, "m/s/s m/sec2 m/ss"]
  mm/s^2: [acceleration, 0.001, "mm/s/s mm/sec2 mm/ss"]
  g: [acceleration, 9.80665]
  mg: [acceleration, 0.00980665, "millig"]
  deg: [angle, 0.017453292519943295, "° degs degree degrees grad"]  # π / 180
  rad: [angle, 1, "radian radians"]
  rpm: [rate of turn, 0.10471975511965977, "1/min r/min rev/min u/min tr/min"]  # π / 30
  rad/s: [rate of turn, 1, "rad/sec"]
  deg/s: [rate of turn, 0.017453292519943295, "°/s deg/sec"]
  rad/s^2: [angular acceleration, 1, "rad/sec2"]
  deg/s^2: [angular acceleration, 0.017453292519943295, "°/s2 deg/sec2"]
  W: [power, 1, "watt watts"]
  kW: [power, 1000.0, "kilowatt kilowatts"]
  MW: [power, 1000000.0, "megawatt megawatts"]
  Wh: [energy, 3600.0]
  kWh: [energy, 3600000.0]
  MWh: [energy, 3600000000.0]
  "N": [force, 1]
  kN: [force, 1000.0]
  MN: [force, 1000000.0]
  N-m: [moment, 1]
  kN-m: [moment, 1000.0]
  MN-m: [moment, 1000000.0]
  Pa: [pressure, 1, "n/m2"]
  hPa: [pressure, 100.0, "mbar"]
  kPa: [pressure, 1000.0, "kn/m2"]
  bar: [pressure, 100000.0]
  MPa: [pressure, 1000000.0, "n/mm2"]
  kg/m^3: [density, 1]
  degC: [temperature, 1, "°c c celsius", 273.15]
  degF: [temperature, 0.5555555555555556, "°f fahrenheit", 255.3722222222222]  # 5 / 9, and 459.67 × 5 / 9
  K: [temperature, 1, "kelvin"]
  strain: [strain, 1, "ε m/m"]
  microstrain: [strain, 1.0e-06, "με μe ue μstrain ustrain μm/m um/m"]

# The units in which a dataset holds these quantities.
standard:
  moment: kN-m
  force: kN
  power: kW
  speed: m/s
  acceleration: m/s^2
  angle: deg

# What any value of a quantity can be at a wind farm, where no role says more.
possible:
  m/s: [-400, 400]  # a sonic anemometer logs the speed of sound
  m/s^2: [-2000, 2000]
  rpm: [-20000, 20000]
  kW: [-1.0e+07, 1.0e+07]
  kN: [-1.0e+07, 1.0e+07]
  kN-m: [-1.0e+09, 1.0e+09]
  MPa: [-10000, 10000]
  kg/m^3: [0, 25000]
  degC: [-90, 500]
  microstrain: [-1.0e+06, 1.0e+06]
