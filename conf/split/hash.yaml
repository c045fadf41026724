# By a hash of each row's conditions, so that the seeds of one condition stay together.
method: hash
test: 0.2
