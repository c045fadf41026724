# What a table of cases may say of each run's place in the life. Names match in any case or spacing.

# The columns that weight a run.
weights:
  probability: [probability, prob, weight, weights, time share, time fraction]
  hours: [hours]
  lifetime_hours: [lifetime hours, hours in life, total hours]
  hours_per_year: [hours per year, hours/year, hours/yr, annual hours, yearly hours]
  occurrences: [occurrences, occurrence, events, n events, number of events, count]
  occurrences_per_year: [occurrences per year, occurrences/year, events per year, events/year, count per year]
# Another column with one of these in its name may have been meant as a weight.
weight_words: [prob, hour, occur, weight]

# The first of these columns that has a known state gives the states.
columns: [state, kind, type, case type, DLC type, event, DLC]

# The numbers are design load cases of IEC 61400-1 and 61400-3.
states:
  operating: [operating, operation, operational, production, power production, normal, "1.1", "1.2"]
  parked: [parked, idle, idling, standstill, "6.4", "7.2"]
  event:
    [event, discrete event, transient, fault, start, start-up, stop, shutdown, emergency stop,
     "2.4", "3.1", "4.1"]
