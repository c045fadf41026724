"""The `cluster` group: where work fans out."""

from typing import Literal, Self

from pydantic import PositiveInt, model_validator

from windfatigue.cluster import Cluster
from windfatigue.settings import Settings


class SlurmSettings(Settings):
    """One job, which is one worker."""

    cores: PositiveInt = 4
    memory: str = "16GB"
    walltime: str = "04:00:00"
    queue: str | None = None
    account: str | None = None
    # The network that the nodes share with this machine, such as ib0.
    interface: str | None = None
    job_extra_directives: tuple[str, ...] = ()
    job_script_prologue: tuple[str, ...] = ()


class ClusterSettings(Settings):
    method: Literal["local", "dask", "slurm"] = "local"
    # Processes on this machine, or SLURM jobs. A Dask scheduler has the workers it has.
    workers: PositiveInt = 1
    address: str | None = None
    job: SlurmSettings = SlurmSettings()

    @model_validator(mode="after")
    def _address_goes_with_dask(self) -> Self:
        if self.method == "dask" and not self.address:
            raise ValueError("name the scheduler, as in cluster.address=tcp://HOST:8786.")
        if self.method != "dask" and self.address:
            raise ValueError("an address goes with cluster=dask. Add that.")
        return self

    def open(self, workers: int | None = None, threads: bool = False) -> Cluster:
        job = (
            self.job.model_dump(mode="json", exclude_none=True) if self.method == "slurm" else None
        )
        return Cluster(workers or self.workers, threads=threads, address=self.address, slurm=job)
