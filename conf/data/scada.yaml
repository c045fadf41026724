# Simulated: twelve weeks of ten-minute SCADA from eight turbines, six of them with gauges.
defaults:
  - override /model@_global_.model: xgboost

name: scada
path: data/scada
simulated: true
targets: [blade_flap_del, tower_fore_aft_del]
reading:
  columns:
    blade_flap_del: {unit: kN-m, wohler_exponent: 10, equivalent_cycles: 600}
    tower_fore_aft_del: {unit: kN-m, wohler_exponent: 4, equivalent_cycles: 600}
