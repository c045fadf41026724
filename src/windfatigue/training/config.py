"""The typed configuration of a run."""

from typing import Any, Literal, Self

import yaml
from pydantic import Field, PositiveInt, SerializeAsAny, field_validator, model_validator

from windfatigue.cluster import Cluster
from windfatigue.datasets.neighbours import NeighbourSettings
from windfatigue.datasets.screening import FilterSettings
from windfatigue.datasets.splits import SplitSettings
from windfatigue.errors import redacted
from windfatigue.ingestion.selection import DataSettings, FeatureSettings
from windfatigue.models.family import ModelSettings, TrainerSettings, parse_model_settings
from windfatigue.registry.gate import GateSettings
from windfatigue.settings import Settings
from windfatigue.training.sweeps.space import SweepSettings, parse_space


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


class TransferSettings(Settings):
    method: Literal["none", "head", "finetune"] = "none"
    # A dataset or a MODEL. None takes `data.transfer_source`.
    source: str | None = None


class Config(Settings):
    data: DataSettings
    model: SerializeAsAny[ModelSettings]
    features: FeatureSettings = FeatureSettings()
    split: SplitSettings = SplitSettings()
    filter: FilterSettings = FilterSettings()
    neighbours: NeighbourSettings = NeighbourSettings()
    transfer: TransferSettings = TransferSettings()
    trainer: TrainerSettings = TrainerSettings()
    gate: GateSettings = GateSettings()
    sweep: SweepSettings = SweepSettings()
    cluster: ClusterSettings = ClusterSettings()
    seed: int = Field(0, ge=0, lt=2**31)
    result: str | None = None
    # The file chosen in each group, and what else the command line set. They name the run.
    choices: dict[str, str] = Field(default_factory=dict)
    overrides: tuple[str, ...] = ()

    @field_validator("model", mode="wrap")
    @classmethod
    def _keep_family_settings(cls, value: Any, handler: Any) -> ModelSettings:
        return value if isinstance(value, ModelSettings) else handler(value)

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        """Check a composed or recorded configuration."""
        model = dict(values.get("model") or {})
        search, features = model.pop("search", None), model.pop("features", None)
        settings = parse_model_settings(model)
        config = cls.parse({**values, "model": settings})
        if features and config.features == FeatureSettings():
            config = config.replace(
                features=FeatureSettings.parse(features, prefix="model.features")
            )
        if search is not None:
            config = config.replace(sweep=config.sweep.replace(space=parse_space(search, settings)))
        return config

    def recorded(self) -> dict[str, Any]:
        """As plain values that `from_values` takes, with no passwords."""
        left_out: dict[str, Any] = {"result": True}
        if self.sweep.method == "none":
            left_out["sweep"] = True
        return _without_passwords(self.model_dump(mode="json", exclude=left_out))

    def to_yaml(self) -> str:
        return yaml.safe_dump(self.recorded(), sort_keys=False, allow_unicode=True)


def _without_passwords(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_passwords(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_passwords(item) for item in value]
    return redacted(value) if isinstance(value, str) else value
