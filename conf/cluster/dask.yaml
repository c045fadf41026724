# A running Dask scheduler, whose workers have windfatigue installed and one thread each.
method: dask
address: null # tcp://HOST:8786
