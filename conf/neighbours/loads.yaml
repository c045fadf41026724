# Add the loads measured on neighbouring turbines, joined on time.
method: loads
count: 3       # the nearest in the layout that have loads
turbines: {}   # or name them, as in {T01: [T02, T05]}
columns: null  # null: the targets
