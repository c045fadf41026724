# Each turbine's model sees that turbine alone.
method: none
