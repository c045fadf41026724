"""The typed configuration of a run, with what its sweep searches."""

import json
import math
from typing import TYPE_CHECKING, Any, Literal, Self

import yaml
from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    StrictFloat,
    StrictInt,
    field_validator,
    model_serializer,
    model_validator,
)

from windfatigue.cluster import Cluster
from windfatigue.datasets.neighbours import NeighbourSettings
from windfatigue.datasets.screening.filters import FilterSettings
from windfatigue.datasets.splits import SplitSettings
from windfatigue.errors import InputError, redacted, suggestion
from windfatigue.ingestion.scada import ColumnOptions
from windfatigue.ingestion.selection import DataSettings, FeatureSettings
from windfatigue.models.family import ModelSettings, parse_model_settings
from windfatigue.models.trainer import TrainerSettings
from windfatigue.registry.gate import GateSettings
from windfatigue.settings import Settings

if TYPE_CHECKING:
    import optuna


class Dimension(Settings):
    """A range, of integers if the setting is one, or a list of choices."""

    low: StrictInt | StrictFloat | None = None
    high: StrictInt | StrictFloat | None = None
    log: bool = False
    step: StrictInt | StrictFloat | None = None
    choices: tuple[Any, ...] | None = None

    @model_validator(mode="after")
    def _is_a_range_or_choices(self) -> Self:
        if self.choices:
            if self.low is not None or self.high is not None:
                raise ValueError("give either low and high, or choices.")
        elif self.low is None or self.high is None or self.low > self.high:
            raise ValueError("give low and high, in that order, or choices.")
        elif self.log and self.low <= 0:
            raise ValueError("a logarithmic range must lie above zero.")
        elif self.step is not None and (self.step <= 0 or (self.log and not self.counts)):
            raise ValueError("a step must lie above zero. With log it must be 1, between integers.")
        return self

    @model_serializer(mode="wrap")
    def _without_an_absent_step(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A study is named by a hash of this, and those from before `step` must be found."""
        return {key: item for key, item in dump(self).items() if key != "step" or item is not None}

    @property
    def counts(self) -> bool:
        """Whether it is every integer of a range, whatever the setting's type."""
        return self.step == 1 and isinstance(self.low, int) and isinstance(self.high, int)

    @property
    def corners(self) -> tuple[Any, ...]:
        return self.choices or (self.low, self.high)

    def __contains__(self, value: Any) -> bool:
        if self.low is None or self.high is None:
            return value in self.corners
        if not isinstance(value, int | float) or not self.low <= value <= self.high:
            return False
        return not self.step or abs(math.remainder((value - self.low) / self.step, 1)) < 1e-9


class SweepSettings(Settings):
    method: Literal["none", "optuna"] = "none"
    # All the trials of the study, earlier ones included.
    trials: PositiveInt = 50
    # No trial starts after this long.
    max_minutes: PositiveFloat | None = None
    # Instead of `cluster.workers`.
    workers: PositiveInt | None = None
    objective: Literal["accuracy", "damage", "both"] = "accuracy"
    sampler: Literal["tpe", "random"] = "tpe"
    pruning: bool = True
    # "each" tunes every turbine. A turbine's name, or "first", tunes it for all of them.
    tune: str = "each"
    # A database URI for Optuna. None takes WINDFATIGUE_OPTUNA_STORAGE, or else a file in mlruns/.
    storage: str | None = None
    # From `model.search`.
    space: dict[str, Dimension] = Field(default_factory=dict)


def _parse_space(values: Any, model: ModelSettings) -> dict[str, Dimension]:
    """Check `model.search` against the family's settings. A null takes a setting out of it."""
    if not isinstance(values, dict):
        raise InputError("model.search must map settings to ranges, as in {low: 1, high: 9}.")
    # `folds` decides which rows validate, so trials that differed in it could not be compared.
    tunable = [name for name in type(model).model_fields if name not in ("family", "folds")]
    space = {}
    for name, value in values.items():
        if name not in tunable:
            raise InputError(f"model.search cannot hold '{name}'. {suggestion(name, tunable)}")
        if value is not None:
            space[name] = Dimension.parse(value, prefix=f"model.search.{name}")
    return space


def parse_model(
    values: dict[str, Any],
) -> tuple[ModelSettings, dict[str, Dimension] | None, FeatureSettings | None]:
    """A model's file: its settings, its `search`, and what features=auto means for it."""
    values = dict(values)
    search, features = values.pop("search", None), values.pop("features", None)
    settings = parse_model_settings(values)
    space = None if search is None else _parse_space(search, settings)
    own = FeatureSettings.parse(features, prefix="model.features") if features else None
    return settings, space, own


class SearchSpace:
    """The dimensions, and the translation between a model's settings and Optuna's parameters."""

    def __init__(self, dimensions: dict[str, Dimension], base: ModelSettings) -> None:
        self.dimensions = dimensions
        self.base = base.model_dump(mode="json")
        if not dimensions:
            raise InputError(
                f"There is nothing to search for model={base.family}. Give a range, as in "
                "'model.search.NAME={low: 1, high: 9}'."
            )
        for name, dimension in dimensions.items():
            for corner in dimension.corners:
                try:
                    parse_model_settings({**self.base, name: corner})
                except InputError as error:
                    raise InputError(f"In model.search.{name}: {error}") from None

    def defaults(self) -> dict[str, Any]:
        """The settings as given, as parameters, wherever the space holds them."""
        inside = (name for name, each in self.dimensions.items() if self.base[name] in each)
        return {name: _parameter(self.base[name]) for name in inside}

    def suggest(self, trial: "optuna.Trial", as_given: bool) -> None:
        for name in self.defaults() if as_given else self.dimensions:
            each = self.dimensions[name]
            if each.choices:
                trial.suggest_categorical(name, [_parameter(choice) for choice in each.choices])
                continue
            assert each.low is not None and each.high is not None
            step = each.step or 1
            whole = all(isinstance(number, int) for number in (each.low, each.high, step))
            if each.counts or (whole and not isinstance(self.base[name], float)):
                trial.suggest_int(name, int(each.low), int(each.high), step=int(step), log=each.log)
            else:
                trial.suggest_float(name, each.low, each.high, step=each.step, log=each.log)

    def values(self, params: dict[str, Any]) -> dict[str, Any]:
        values = {name: self.base[name] for name in self.dimensions}
        for name, value in params.items():
            choices = self.dimensions[name].choices
            values[name] = next(c for c in choices if _parameter(c) == value) if choices else value
        return values

    def settings(self, params: dict[str, Any]) -> ModelSettings:
        return parse_model_settings({**self.base, **self.values(params)})


def _parameter(value: Any) -> Any:
    """Optuna stores texts and numbers only."""
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value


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
    # For a worker that can take a task. None is 2, or a day for jobs in SLURM's queue.
    wait_minutes: PositiveFloat | None = None

    @model_validator(mode="after")
    def _address_goes_with_dask(self) -> Self:
        if self.method == "dask" and not self.address:
            raise ValueError("name the scheduler, as in cluster.address=tcp://HOST:8786.")
        if self.method != "dask" and self.address:
            raise ValueError("an address goes with cluster=dask. Add that.")
        return self

    def open(self, workers: int | None = None, threads: bool = False) -> Cluster:
        job = self.job.model_dump(mode="json", exclude_none=True)
        slurm = job if self.method == "slurm" else None
        return Cluster(
            workers or self.workers,
            threads=threads,
            address=self.address,
            slurm=slurm,
            wait_minutes=self.wait_minutes,
        )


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
    # Of the MLflow run. None names it by its model, its data and what was typed.
    run_name: str | None = Field(None, max_length=100)
    tags: tuple[str, ...] = ()
    # The file chosen in each group, and what else the command line set. They name the run.
    choices: dict[str, str] = Field(default_factory=dict)
    overrides: tuple[str, ...] = ()
    # What tells it from the other runs of its multirun.
    varied: tuple[str, ...] = Field((), exclude=True)

    @field_validator("tags", mode="before")
    @classmethod
    def _one_or_none(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else () if value is None else value

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        """Check a composed or recorded configuration."""
        settings, space, features = parse_model(values.get("model") or {})
        values = dict(values)
        for key in values.keys() & {"callbacks", "logger"}:  # groups that fill the trainer's keys
            trainer = values.get("trainer") or {}
            values["trainer"] = {**trainer, key: [trainer.get(key), values.pop(key)]}
        config = cls.parse({**values, "model": settings})
        if features and config.features == FeatureSettings():
            config = config.replace(features=features)
        return config if space is None else config.replace(sweep=config.sweep.replace(space=space))

    def within_space(self) -> Self:
        """As Hydra's sweeper keeps to a typed range, the first trial's settings move into it."""
        values, space = self.model.model_dump(mode="json"), dict(self.sweep.space)
        for name, each in self.sweep.space.items():
            takes_fractions = "float" in str(type(self.model).model_fields[name].annotation)
            if each.low is not None and each.high is not None and not takes_fractions:
                # Hydra makes floats of an interval's ends.
                if (each.low % 1 or each.high % 1 or (each.step or 1) % 1) != 0:
                    raise InputError(f"model.{name} takes no fractions. Give whole numbers.")
                each = space[name] = each.replace(low=int(each.low), high=int(each.high))
            if (given := values[name]) not in each:
                high = each.high
                above = high is not None and isinstance(given, int | float) and given > high
                values[name] = high if above else each.corners[0]
        sweep = self.sweep.replace(space=space)
        return self.replace(model=parse_model_settings(values), sweep=sweep)

    def with_units(self, units: dict[str, str]) -> Self:
        """Reading each of these headers in its unit, unless `data.reading` gives another."""
        reading = self.data.reading
        columns = dict(reading.columns)
        for header, unit in units.items():
            entry = columns.get(header, ColumnOptions())
            columns[header] = entry.replace(unit=entry.unit or unit)
        return self.replace(data=self.data.replace(reading=reading.replace(columns=columns)))

    def recorded(self, whole: bool = False) -> dict[str, Any]:
        """As plain values that `from_values` takes, with no passwords."""
        left_out = {"result", "sweep"} if self.sweep.method == "none" else {"result"}
        return _without_passwords(self.model_dump(mode="json", exclude=None if whole else left_out))

    def to_yaml(self) -> str:
        return yaml.safe_dump(self.recorded(), sort_keys=False, allow_unicode=True)


def _without_passwords(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_passwords(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_passwords(item) for item in value]
    return redacted(value) if isinstance(value, str) else value
