"""The one way in which work fans out: to threads, local processes or a Dask cluster."""

from windfatigue.cluster.workers import (
    Cluster,
    ClusterError,
    Outcome,
    available_cores,
    threads_here,
)

__all__ = ["Cluster", "ClusterError", "Outcome", "available_cores", "threads_here"]
