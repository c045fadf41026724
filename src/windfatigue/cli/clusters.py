"""The options with which commands other than `train` choose their workers."""

from typing import Annotated

import typer

from windfatigue.cluster import Cluster

WorkersOption = Annotated[
    int | None, typer.Option("--workers", min=1, help="Workers. [default: one for each core]")
]
ClusterOption = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="ADDRESS",
        help="A Dask scheduler whose workers see the same files, instead of this machine.",
    ),
]


def open_cluster(workers: int | None, cluster: str | None) -> Cluster:
    """On this machine the workers are threads: the work releases the GIL or runs a program."""
    return Cluster(workers, threads=True, address=cluster)
