# A running Dask scheduler, whose workers have windfatigue installed.
# Start each with `--nthreads 1 --memory-limit 0`.
method: dask
address: null # tcp://HOST:8786
wait_minutes: null # for a worker that can take a task; null is 2
