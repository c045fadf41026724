"""The workers that `--workers` and `--cluster` name."""

from windfatigue.cluster import Cluster
from windfatigue.workspace import Workspace


def open_cluster(workers: int | None, cluster: str | None, *, threads: bool = True) -> Cluster:
    """On this machine the workers are threads: the work releases the GIL or runs a program.

    Without `threads`, those of a file of conf/cluster/ are Dask's processes.
    """
    if cluster is None or ":" in cluster:
        return Cluster(workers, threads=True, address=cluster)
    from windfatigue.training.config import ClusterSettings

    path = Workspace.find().config_file("cluster", cluster)
    return ClusterSettings.from_yaml(path).open(workers, threads=threads)
