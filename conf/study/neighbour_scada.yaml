# Tsaklis (2025), section 4.5.
question: Does the SCADA of neighbouring turbines improve a turbine's model?
base: [data=scada]
max_turbines: 2
variants:
  no neighbours: [neighbours=none]
  1 neighbour: [neighbours=scada, neighbours.count=1]
  3 neighbours: [neighbours=scada, neighbours.count=3]
  up to 7 neighbours: [neighbours=scada, neighbours.count=7]
notes:
  - >-
    Neighbours are the nearest in the layout. Rows for which a neighbour has no value are tested
    too, as they will occur in use.
