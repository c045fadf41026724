# Start afresh.
method: none
