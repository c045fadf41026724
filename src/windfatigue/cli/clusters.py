"""The options with which commands other than `train` choose their workers."""

from typing import Annotated

import typer

from windfatigue.cluster import Cluster

WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, help="By default, one for each core."),
]
ClusterOption = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="NAME|ADDRESS",
        help="A file of conf/cluster/ or a Dask scheduler, whose workers see the same files.",
    ),
]


def open_cluster(workers: int | None, cluster: str | None) -> Cluster:
    """On this machine the workers are threads: the work releases the GIL or runs a program."""
    if cluster is None or ":" in cluster:
        return Cluster(workers, threads=True, address=cluster)
    from windfatigue.training.clusters import ClusterSettings
    from windfatigue.workspace import Workspace

    path = Workspace.find().config_file("cluster", cluster)
    return ClusterSettings.from_yaml(path).open(workers, threads=True)
