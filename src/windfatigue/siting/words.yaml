# What the files of a site call things. A pattern must match all of a header's letters and digits, in
# lower case, without its unit. The catalogue's names of signals and conditions are known as well.

# Beside those of ingestion/scada/vocabulary.yaml.
layout:
  east_m: '(?:utm\d*[ns]?|layout|wtg?|turbine|pos(?:ition)?|coord(?:inate)?)?(?:e|x|east(?:ing)?s?|ost)(?:x|east|loc(?:ation)?)?(?:(?:utm|etrs|wgs|epsg|zone|osgb)[a-z\d]*)?m?'
  north_m: '(?:utm\d*[ns]?|layout|wtg?|turbine|pos(?:ition)?|coord(?:inate)?)?(?:n|y|north(?:ing)?s?|nord)(?:y|north|loc(?:ation)?)?(?:(?:utm|etrs|wgs|epsg|zone|osgb)[a-z\d]*)?m?'
  rotor_diameter_m: 'd|rd|rotor|rotordiam?'
  rated_power_kw: 'rating|power|prated'
  hub_height: 'hubheightm?|hh|hub|nabenhöhe'

climate:
  weibull_a: '(?:weibull|weib|wb)?(?:a|c|scale|lambda|λ|scalea|ascale)(?:weibull)?(?:param(?:eter)?|factor)?(?:ms)?'
  weibull_k: '(?:weibull|weib|wb)?(?:k|shape|form|shapek|kshape)(?:weibull)?(?:param(?:eter)?|factor)?'
  probability: '(?:sector|direction|wd|rel(?:ative)?)?(?:f|p|freq(?:uency)?|prob(?:ability)?|share|weight|occurr?ence|percent(?:age)?|häufigkeit)(?:val|pct|percent)?'
  count: 'count|samples|records|hours(?:peryear)?'
  wind_direction: '(?:wind|sector|mean)*(?:dir(?:ection)?|angle|cent(?:re|er)|mid(?:point)?|bearing|richtung)(?:cent(?:re|er)|from)??(?:mean|avg)?(?:deg(?:rees)?)?|sectordeg'
  sector: '(?:wind|direction)?se[ck]tor(?:no|nr|number|id|index|name)?'
  start: '(?:sector|dir(?:ection)?|wd)?(?:from|start)(?:deg)?'
  end: '(?:sector|dir(?:ection)?|wd)?(?:to|end)(?:deg)?'
  wind_speed: '(?:mean|avg|average)?(?:wind)?(?:speed|velocity)(?:mean|avg|bin)?(?:ms)?|meanwind|[uv]ave?g?'
  wind_std: '(?:speed|u|v)?(?:std|sd|stdd?ev|sigma|σ|standarddeviation)(?:speed|u|v|ws)?'
  turbulence_intensity: '(?:mean|avg|average|ambient|amb)*(?:ti|iu|iamb|turb(?:ulence)?(?:int(?:ensity)?)?)(?:mean|avg|ambient|amb)*(?:pct|percent)?'
  turbulence_std: '(?:ti|turbulence(?:intensity)?)(?:std|sd|stdd?ev|sigma)|(?:std|sd|stdd?ev|sigma)(?:ti|turbulence(?:intensity)?)'
  turbulence_class: '(?:mean)?(?:ti|i)(?:at)?15(?:ms)?'
  shear: '(?:wind)?shear(?:exponent|alpha|coefficient)?(?:mean|avg)?|α'
  height: '(?:ref(?:erence)?|measurement|hub)?heightm?|href'
  wave_direction: '(?:wind)?wavemisalignment'

# The row of a table of sectors that sums up the others.
total: 'all(?:sectors|directions)?|total|sum|mean|overall|omni(?:directional)?|gesamt'
compass: [n, nne, ne, ene, e, ese, se, sse, s, ssw, sw, wsw, w, wnw, nw, nnw]

# The reference turbulence intensity of each category of IEC 61400-1.
categories: {A+: 0.18, A: 0.16, B: 0.14, C: 0.12}
