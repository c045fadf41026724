"""Planning runs, and what they transfer from: a model, the rows of another dataset, or both."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from windfatigue import charts
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.splits import blocks_of, is_lopsided
from windfatigue.datasets.storage import is_of_first_format
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.scratch import on_disk
from windfatigue.ingestion.loading import load_data
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.models.base import BaseSurrogate, Source
from windfatigue.models.family import find_family
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.kinds import kind_of
from windfatigue.registry import LIBRARIES
from windfatigue.registry.registration import first_split, fitted_ids
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import model_name
from windfatigue.registry.versions import (
    CHAMPION,
    Version,
    described,
    find_model,
    names_a_dataset,
    resolve,
    versions_of,
)
from windfatigue.training.composition import data_settings
from windfatigue.training.config import Config, SweepSettings, TransferSettings
from windfatigue.training.plans import Job, Plan, make_job, make_plan
from windfatigue.training.recording import Origin, source_key
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

# The typed words that also apply to a source, and so belong in its run's name.
_INHERITED = ("model", "features", "experiment", "seed", "trainer", "callbacks")
# Runs of a multirun that differ only in these share one source.
_NOT_OF_SOURCE = ("transfer=", "sweep", "split", "data.size", "gate", "run_name", "tags")


class Planner:
    """Makes the plans of a workspace, and reads each dataset once."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._data: dict[str, Data] = {}
        # How to read a dataset that a transfer starts from, where not as conf/ says now.
        self.sources: dict[str, DataSettings] = {}

    @cached_property
    def store(self) -> Store:
        return Store.open(self.workspace)

    def use(self, settings: DataSettings, data: Data) -> None:
        """Take `data` for what these settings name, instead of reading it."""
        self._data[settings.origin] = data

    def plan(self, config: Config) -> Plan:
        """Read and check the data, and raise for any bad input. A large farm stays on disk."""
        with on_disk():
            if config.data.origin not in self._data:
                self.use(config.data, load_data(self.workspace, config.data))
            imports = [*LIBRARIES, *find_family(config.model.family).libraries, *charts.LIBRARIES]
            plan = make_plan(self.workspace, config, self._data[config.data.origin], imports)
        return self._fairly_split(plan) if config.split.method == "auto" else plan

    def _fairly_split(self, plan: Plan) -> Plan:
        """A new, small dataset gets its exact share of test rows. Others keep their split."""
        config, split = plan.config, plan.config.split
        if split.method != "hash":
            return plan
        owns = map(plan.dataset.of_turbine, plan.dataset.turbines)
        blocks = (blocks_of(own, split, list(plan.task.inputs)) for own in owns)
        if not any(is_lopsided(each, split) for each in blocks):
            return plan
        if is_of_first_format(self.workspace.root / Path(config.data.path).expanduser()):
            return plan
        with self.store.explained():
            if first_split(self.store, config.data.name) == "hash":
                return plan
        return replace(plan, config=config.replace(split=split.replace(method="exact")))

    def suitable_version(self, source: Plan) -> Version | None:
        """One of the same settings, task and data, so that reusing it is as good as training it."""
        store, name = self.store, model_name(source.dataset.name, source.turbines[0])
        model, key = find_model(store, name), source_key(source)
        versions = versions_of(store, model) if model else []
        suitable = [v for v in versions if v.tags.get("source_key") == key and _kept(store, v)]
        return min(suitable, key=lambda version: CHAMPION not in version.aliases, default=None)


@dataclass
class Transfer:
    """What a plan starts from."""

    # The same model and task on the source's data, where that data is at hand and fits the task.
    plan: Plan | None
    # The model that the user named, or else the one that pretraining has found or made.
    version: Version | None
    # In a `fast_dev_run`, the pretrained model, which has no version.
    surrogate: BaseSurrogate | None = None


def plan_transfer(planner: Planner, plan: Plan) -> Transfer | None:
    config = plan.config
    reference = config.transfer.source or config.data.transfer_source
    if config.transfer.method == "none":
        if config.transfer.source:
            raise InputError("transfer.source needs transfer=head or transfer=finetune. Add one.")
        return None
    if reference is None:
        raise InputError(
            f"transfer={config.transfer.method} needs something to start from. Name a dataset or a "
            "model, as in transfer.source=free."
        )
    if not kind_of(plan.dataset.schema).transfers:
        raise InputError("Models of time histories do not transfer. Use transfer=none.")
    version = None
    if not names_a_dataset(reference) or "@" in reference:
        with planner.store.explained():
            version, *others = resolve(planner.store, reference)
        if others:
            raise InputError(f"transfer.source must name one model, such as {version.name}.")
    dataset = (version.name if version else reference).partition(".")[0]
    if version is None and dataset == config.data.name:
        raise InputError(f"To transfer within {dataset}, name a model: transfer.source={dataset}.…")
    try:
        return Transfer(_source_plan(planner, plan, dataset, version), version)
    except InputError as error:
        if version is not None and find_family(config.model.family).fine_tunes:
            logger.info("Only the weights of %s are used, not its rows: %s", version, error)
            return Transfer(None, version)
        was_typed = any(word.startswith("transfer=") for word in config.overrides)
        if config.transfer.source is None and not was_typed:
            warn(f"Starting afresh, as {dataset} cannot serve this task: {error}")
            return None
        raise InputError(f"Cannot transfer from {reference}: {error}") from None


def find_source(store: Store, plan: Plan, job: Job, transfer: Transfer) -> tuple[Source, Origin]:
    config, version, rows, surrogate = plan.config, transfer.version, None, None
    assert config.transfer.method != "none"
    fine_tunes = find_family(config.model.family).fine_tunes
    origin = Origin(str(version).partition(".")[0], version=version)
    if transfer.plan is not None:
        data = transfer.plan.config.data
        origin = Origin(data.name, transfer.plan.dataset.digest, version, data)
        rows = _source_rows(transfer.plan, job)
        if not len(rows) and not fine_tunes:
            raise InputError(
                f"model={config.model.family} transfers by fitting on the source's rows too, and "
                f"{version} has none but this run's own. Name another source."
            )
        rows = rows if len(rows) else None
    if transfer.surrogate is not None:
        return Source(rows, transfer.surrogate, config.transfer.method), origin
    if fine_tunes:
        assert version is not None
        if version.name != model_name(version.name.partition(".")[0], job.turbine):
            rows = None  # rehearsing another turbine's loads would pull the model towards them
        loaded = version.load(store).surrogate
        surrogate = loaded if isinstance(loaded, Surrogate) else None
        if not surrogate or not Surrogate.can_start_from(surrogate, config.model, job.final.task):
            raise InputError(
                f"{version} is of another family, or has other inputs, targets or layers, than "
                "the model to be fitted. Name another transfer.source, or use transfer=none."
            )
        _refuse_leak(store, version, plan, job)
        logger.info("Starting from %s", described(version))
    return Source(rows, surrogate, config.transfer.method), origin


def _source_plan(planner: Planner, plan: Plan, dataset: str, version: Version | None) -> Plan:
    config, task = plan.config, plan.task
    if dataset == config.data.name:
        data = config.data.replace(size=None, turbines=None)
    else:
        if dataset not in planner.sources:
            planner.sources[dataset] = data_settings(planner.workspace, dataset)
        data = planner.sources[dataset].replace(window=config.data.window)
        if data.targets != tuple(task.targets):
            data = data.replace(targets=tuple(task.targets), wohler=None, neq=None)
    named = tuple(task.series.names) if task.series else ()
    source = config.replace(
        data=data,
        features=config.features.replace(columns=tuple(task.inputs), series=named),
        split=config.split if dataset == config.data.name else type(config.split)(),
        transfer=TransferSettings(),
        sweep=SweepSettings(),
        choices={**config.choices, "data": dataset, "transfer": "none", "sweep": "none"},
        overrides=(*(w for w in config.overrides if w.startswith(_INHERITED)), f"data={dataset}"),
        run_name=None,
        varied=tuple(
            w.replace("data=", "for ") for w in config.varied if not w.startswith(_NOT_OF_SOURCE)
        ),
    )
    made = planner.plan(source)
    if made.task != task:
        theirs, ours = (each.inputs | each.targets for each in (made.task, task))
        differing = [name for name in ours if theirs.get(name) != ours[name]] or ["the series"]
        raise InputError(f"its units or definitions differ for {listing(differing)}.")
    turbines = [t for t in made.turbines if not version or model_name(dataset, t) == version.name]
    if len(turbines) != 1:
        example = model_name(dataset, made.turbines[0])
        raise InputError(f"it has several turbines. Name one's model, such as {example}.")
    return replace(made, turbines=turbines)


def _source_rows(source: Plan, job: Job) -> Dataset:
    """All its sound rows; but of the same dataset, none from the blocks that are tested."""
    partition = make_job(source, source.turbines[0]).final
    if source.dataset.name != job.final.rows.name:
        return partition.rows.take(partition.screening.keep)
    if job.folds or source.config.split.method == "stratified":
        raise InputError("Transfer within one dataset needs split=blocked or split=hash.")
    own = partition.rows.table.index.isin(job.final.rows.table.index)
    return partition.rows.take(partition.fitted & ~own)


def _kept(store: Store, version: Version) -> bool:
    """Whether its run, which holds its files, is still there and not deleted."""
    try:
        return not version.run(store).deleted
    except InputError:
        return False


def _refuse_leak(store: Store, version: Version, plan: Plan, job: Job) -> None:
    if version.name != model_name(plan.dataset.name, job.turbine):
        return
    seen = job.final.rows.table.index.isin(fitted_ids(store, version))
    if leaked := int((seen if job.folds else seen & job.final.held).sum()):
        raise InputError(
            f"{version} was fitted on {leaked:,} of this run's test rows, so the figures would "
            "flatter. Use the split that it was trained with, or another source."
        )
