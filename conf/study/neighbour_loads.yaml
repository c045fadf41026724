# Tsaklis (2025), section 4.6.
question: Do the loads measured on neighbouring turbines improve a turbine's model?
base: [data=scada]
max_turbines: 2
variants:
  no neighbours: [neighbours=none]
  1 neighbour: [neighbours=loads, neighbours.count=1]
  3 neighbours: [neighbours=loads, neighbours.count=3]
  up to 5 neighbours: [neighbours=loads, neighbours.count=5]
notes:
  - >-
    This is the case of a gauge that fails after it has recorded for a while. Neighbours are the
    nearest that have gauges. Rows for which a neighbour has no value are tested too.
