# The end of each time history; whole weeks for rows with timestamps; else a hash of the conditions.
method: auto
