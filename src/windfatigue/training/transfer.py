"""Finding what a run transfers from: a registered model, the rows of another dataset, or both."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError, listing, warn
from windfatigue.models.crossfit import Source
from windfatigue.models.family import find_family
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.kinds import kind_of
from windfatigue.registry.registration import fitted_ids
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
from windfatigue.training.config import Config, TransferSettings
from windfatigue.training.plans import Job, Plan, make_job
from windfatigue.training.recording import Origin, source_key
from windfatigue.training.sweeps.space import SweepSettings

if TYPE_CHECKING:
    from windfatigue.training.runner import Runner

logger = logging.getLogger(__name__)

# The typed words that also apply to a source, and so belong in its run's name.
_INHERITED = ("model", "features", "experiment", "seed")


@dataclass(frozen=True)
class Transfer:
    """What can be known of a transfer before any training."""

    # The same model and task on the source's data, where that data is at hand and fits the task.
    plan: Plan | None
    # The model that the user named, if any.
    version: Version | None


def plan_transfer(runner: "Runner", plan: Plan) -> Transfer | None:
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
        version = _named_version(runner, reference)
    dataset = (version.name if version else reference).partition(".")[0]
    if version is None and dataset == config.data.name:
        raise InputError(f"To transfer within {dataset}, name a model: transfer.source={dataset}.…")
    try:
        return Transfer(_source_plan(runner, plan, dataset, version), version)
    except InputError as error:
        if version is not None and find_family(config.model.family).fine_tunes:
            logger.info("Only the weights of %s are used, not its rows: %s", version, error)
            return Transfer(None, version)
        if config.transfer.source is None and "transfer" not in _typed_groups(config):
            warn(f"Starting afresh, as {dataset} cannot serve this task: {error}")
            return None
        raise InputError(f"Cannot transfer from {reference}: {error}") from None


def find_source(
    runner: "Runner", plan: Plan, job: Job, transfer: Transfer, gate: bool
) -> tuple[Source, Origin]:
    """The source, trained now if a model is needed and no suitable one is registered.

    Without `gate`, one that is trained now is registered but cannot become champion.
    """
    config, version, rows, surrogate = plan.config, transfer.version, None, None
    assert config.transfer.method != "none"
    if transfer.plan is not None:
        rows = _source_rows(transfer.plan, job)
        if not len(rows) and not find_family(config.model.family).fine_tunes:
            raise InputError(
                f"model={config.model.family} transfers by fitting on the source's rows too, and "
                f"{version} has none but this run's own. Name another source."
            )
        rows = rows if len(rows) else None
    if find_family(config.model.family).fine_tunes:
        if version is None:
            assert transfer.plan is not None
            version = _suitable_version(runner, transfer.plan, gate)
        if version.name != model_name(version.name.partition(".")[0], job.turbine):
            rows = None  # rehearsing another turbine's loads would pull the model towards them
        loaded = version.load(runner.store).surrogate
        surrogate = loaded if isinstance(loaded, Surrogate) else None
        if not surrogate or not Surrogate.can_start_from(surrogate, config.model, job.final.task):
            raise InputError(
                f"{version} is of another family, or has other inputs, targets or layers, than "
                "the model to be fitted. Name another transfer.source, or use transfer=none."
            )
        _refuse_leak(runner, version, plan, job)
        logger.info("Starting from %s", described(version))
    if transfer.plan is None:
        origin = Origin(str(version).partition(".")[0], version=version)
    else:
        data = transfer.plan.config.data
        origin = Origin(data.name, transfer.plan.dataset.digest, version, data)
    return Source(rows, surrogate, config.transfer.method), origin


def _typed_groups(config: Config) -> set[str]:
    return {word.partition("=")[0] for word in config.overrides}


def _named_version(runner: "Runner", reference: str) -> Version:
    with runner.store.explained():
        versions = resolve(runner.store, reference)
    if len(versions) > 1:
        raise InputError(f"transfer.source must name one model, such as {versions[0].name}.")
    return versions[0]


def _source_plan(runner: "Runner", plan: Plan, dataset: str, version: Version | None) -> Plan:
    config, task = plan.config, plan.task
    if dataset == config.data.name:
        data = config.data.replace(size=None, turbines=None)
    else:
        data = runner.source_settings(dataset).replace(window=config.data.window)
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
    )
    made = runner.plan(source)
    if made.task != task:
        theirs, ours = (each.inputs | each.targets for each in (made.task, task))
        differing = [name for name in ours if theirs.get(name) != ours[name]] or ["the series"]
        raise InputError(f"its units or definitions differ for {listing(differing)}.")
    turbines = [t for t in made.turbines if not version or model_name(dataset, t) == version.name]
    if len(turbines) != 1:
        example = model_name(dataset, made.turbines[0])
        raise InputError(f"it has several turbines. Name one's model, such as {example}.")
    return made.of(turbines)


def _source_rows(source: Plan, job: Job) -> Dataset:
    """All its sound rows; but of the same dataset, none from the blocks that are tested."""
    partition = make_job(source, source.turbines[0]).final
    if source.dataset.name != job.final.rows.name:
        return partition.rows.take(partition.screening.keep)
    if job.folds or source.config.split.method == "stratified":
        raise InputError("Transfer within one dataset needs split=blocked or split=hash.")
    own = partition.rows.table.index.isin(job.final.rows.table.index)
    return partition.rows.take(partition.fitted & ~own)


def _suitable_version(runner: "Runner", source: Plan, gate: bool) -> Version:
    """One with the same settings, task and data, so that reusing it is as good as training it."""
    name = model_name(source.dataset.name, source.turbines[0])
    model = find_model(runner.store, name)
    versions = versions_of(runner.store, model) if model else []
    key = source_key(source)
    if suitable := [v for v in versions if v.tags.get("source_key") == key and _kept(runner, v)]:
        return next((v for v in suitable if CHAMPION in v.aliases), suitable[0])
    logger.info("No version of %s has these settings, so one is trained first.", name)
    (result,) = runner.run([source], gate=gate)
    if result.error is not None:
        raise result.error
    assert result.version is not None
    return result.version


def _kept(runner: "Runner", version: Version) -> bool:
    """Whether its run, which holds its files, is still there and not deleted."""
    try:
        return not version.run(runner.store).deleted
    except InputError:
        return False


def _refuse_leak(runner: "Runner", version: Version, plan: Plan, job: Job) -> None:
    if version.name != model_name(plan.dataset.name, job.turbine):
        return
    seen = job.final.rows.table.index.isin(fitted_ids(runner.store, version))
    if leaked := int((seen if job.folds else seen & job.final.held).sum()):
        raise InputError(
            f"{version} was fitted on {leaked:,} of this run's test rows, so the figures would "
            "flatter. Use the split that it was trained with, or another source."
        )
