# Start afresh.
mode: none
