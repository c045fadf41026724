# Tsaklis (2025), section 4.4, and with data=free Haghi and Crawford, section 4.5.
question: How many rows does a model need?
base: [data=scada]
max_turbines: 2
variants:
  10 %: [data.size=0.1]
  20 %: [data.size=0.2]
  40 %: [data.size=0.4]
  70 %: [data.size=0.7]
  all: [data.size=null]
baseline: all
axis: rows
notes:
  - >-
    Each set holds the smaller ones, and is drawn from all the rows that are not for testing. For
    SCADA that is kinder than a shorter campaign, which would also meet less of the weather.
