# Tsaklis (2025), section 4.3.
question: Does filtering the operating states give a better model?
base: [data=scada]
max_turbines: 2
variants:
  unfiltered: [filter=none]
  normal: [filter=normal]
  transient: [filter=transient]
analyses: [comparison, filtering, errors]
notes:
  - >-
    “normal” leaves out idling, curtailment and rows off the power curve, and “transient” also
    start-ups and shutdowns. Faulty measurements are left out of all three.
