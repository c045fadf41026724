# For time histories: whole records are tested, chosen by a hash of their names.
method: records
test: 0.2
