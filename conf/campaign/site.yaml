# Cases that match a farm's SCADA, bin by bin (Haghi et al. 2024). Give the SCADA with --scada.
method: site
count: 16  # for each bin

site:
  distribution: weibull  # of wind-speed std; or uniform, over the measured range
  wind_speed: [3, 25]  # the centres of the first and the last bin
  bin_width: 1
  min_records: 30  # a thinner bin is named, and gets no cases
  shear: 0.14  # SCADA does not measure it
  turbines: null  # all of them
