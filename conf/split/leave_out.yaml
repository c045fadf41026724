# Test on all the rows with one value of a column; null takes its middle value.
method: leave_out
column: setpoint
value: null
