# Whole records of time histories, or the end of each if they are few; whole weeks for rows with
# timestamps; else a hash of the conditions.
method: auto
