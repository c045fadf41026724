# For time histories: the first part of each record is fitted on, and the rest tested.
method: temporal
test: 0.3
