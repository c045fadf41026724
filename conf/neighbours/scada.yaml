# Add the SCADA of neighbouring turbines, joined on time.
method: scada
count: 3       # the nearest in the layout
turbines: {}   # or name them, as in {T01: [T02, T05]}
columns: null  # null: mean wind speed, power, nacelle position and pitch
