# Each turbine's model sees that turbine alone.
use: none
