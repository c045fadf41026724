# Whole weeks for rows with timestamps, and otherwise by a hash of the conditions.
method: auto
test: 0.2
