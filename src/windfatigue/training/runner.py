"""The one way from configurations to runs: plan, pretrain, fit and record.

Multiruns, sweeps, studies, DVC stages and `reproduce` all take it.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Self

from windfatigue import charts
from windfatigue.cluster import Cluster, ClusterError, considerate_threads
from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError, collected_warnings, is_full_disk, listing, warn
from windfatigue.formats.scratch import Scratch, kept
from windfatigue.models.family import ModelSettings, find_family
from windfatigue.models.kinds import surrogate_type
from windfatigue.registry.gate import Verdict
from windfatigue.registry.store import StoreError
from windfatigue.registry.tracking import Run, end_abandoned_runs
from windfatigue.training import recording
from windfatigue.training.config import Config
from windfatigue.training.fitting import Fit, FitRequest, fit_and_test
from windfatigue.training.plans import Job, Plan, make_job
from windfatigue.training.recording import Result, source_key
from windfatigue.training.resuming import Journal, Journals
from windfatigue.training.transfer import Planner, Transfer, find_source, plan_transfer
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class _Work:
    """A plan on its way: a result for each of its turbines, and what those share."""

    plan: Plan
    transfer: Transfer | None
    parent: Run | None = None
    register: bool = True
    # Whether a registered model meets the champion.
    gate: bool = True
    # The settings that one turbine's sweep has found for all.
    tuned: ModelSettings | None = None

    def __post_init__(self) -> None:
        self.register &= not self.plan.config.trainer.fast_dev_run
        tune, turbines = self.plan.config.sweep.tune, self.plan.turbines
        if tune not in ("each", "first", *turbines):
            raise InputError(f"sweep.tune must be each, first or one of {listing(turbines)}.")
        self.journals: dict[str, Journal] = {}
        tuned_first = sorted(turbines, key=lambda turbine: turbine != tune)
        self.results = [Result(self.plan, turbine) for turbine in tuned_first]

    def failed(self) -> list[Journal]:
        turbines = {result.turbine for result in self.results if result.error}
        return [journal for turbine, journal in self.journals.items() if turbine in turbines]

    def trains(self, source: Plan) -> bool:
        """Whether it registers just the model that pretraining would."""
        plain = self.register and not self.transfer and self.plan.config.sweep.method == "none"
        same = (source_key(self.plan), self.plan.turbines) == (source_key(source), source.turbines)
        return plain and same and self.plan.dataset.name == source.dataset.name


class Runner(Planner, ExitStack):
    """A context manager that keeps its workers until it exits."""

    def __init__(self, workspace: Workspace) -> None:
        Planner.__init__(self, workspace)
        ExitStack.__init__(self)
        self._clusters: dict[str, Cluster] = {}

    def __enter__(self) -> Self:
        self.enter_context(considerate_threads())
        return self

    def plan(self, config: Config) -> Plan:
        plan = super().plan(config)
        # After the check, which has a second core. They get ready while the store is opened.
        if config.cluster.method == "local":
            libraries = find_family(config.model.family).libraries
            self.cluster(config).preload([fit_and_test.__module__, *libraries, *charts.LIBRARIES])
        return plan

    def cluster(self, config: Config) -> Cluster:
        """Its workers, which are started once for all the configurations that ask for the same."""
        for_sweep = config.sweep.workers if config.sweep.method != "none" else None
        workers = for_sweep or config.cluster.workers
        key = f"{config.cluster.model_dump_json()} {workers}"
        if key not in self._clusters:
            cluster = config.cluster.open(workers)
            if config.trainer.devices > 1 and (cluster.workers > 1 or config.cluster.address):
                raise InputError("A worker has one device. Use trainer.devices=1, or one worker.")
            self._clusters[key] = self.enter_context(cluster)
        return self._clusters[key]

    def run(
        self, plans: Sequence[Plan], *, parent: Run | None = None, register: bool = True
    ) -> list[Result]:
        """One result for each plan and turbine, in order. A failure does not stop the others.

        Without `register`, runs keep their metrics and predictions but no model or plots, and a
        source that is pretrained for them is registered but does not meet the champion.
        """
        works = [_Work(plan, plan_transfer(self, plan), parent, register) for plan in plans]
        with Scratch(), Journals(self.workspace, [plan.config for plan in plans]) as self._journals:
            sources = self._pretrain(works)
            self._fit_and_record(works)
            self._journals.remove([each for work in (*sources, *works) for each in work.failed()])
        return [result for work in works for result in work.results]

    def _pretrain(self, works: list[_Work]) -> list[_Work]:
        """Give each work that fine-tunes a version to start from, and train those that lack."""
        sources: list[_Work] = []
        waiting: list[tuple[_Work, Transfer, Result]] = []
        for work in works:
            transfer, family = work.transfer, find_family(work.plan.config.model.family)
            if not transfer or not transfer.plan or transfer.version or not family.fine_tunes:
                continue
            with self.store.explained():
                transfer.version = self.suitable_version(transfer.plan)
            # Bad input is found before the time of a pretraining is spent.
            if transfer.version or not any(map(_can_be_fitted, work.results)):
                continue
            own = _Work(transfer.plan, None, gate=work.register)
            source = next((each for each in (*sources, *works) if each.trains(own.plan)), own)
            if source not in sources:
                name = source.results[0].model
                logger.info("No version of %s has these settings, so one is trained first.", name)
                sources.append(source)
            waiting.append((work, transfer, source.results[0]))
        self._fit_and_record(sources)
        for work, transfer, pretrained in waiting:
            transfer.version = pretrained.version
            if pretrained.fit and not pretrained.version:
                transfer.surrogate = pretrained.fit.predictor.surrogate
            for result in work.results:
                result.error = result.error or pretrained.error
        return sources

    def _fit_and_record(self, works: list[_Work]) -> None:
        """Fits run on the workers, and each is recorded here as it ends."""
        pending = [(work, each) for work in works for each in work.results if each.is_pending]
        if not pending:
            return
        underway: dict[int, tuple[_Work, Result]] = {}
        cluster = self.cluster(works[0].plan.config)
        channel = cluster.channel(self._journals.receive)

        def requests() -> Iterator[FitRequest]:
            for work, result in pending:
                with _failing_alone(result):
                    request = self._begin(result, work, channel.send)
                if result.is_pending:
                    if len(pending) == 1:  # as after a sweep, the other workers are idle
                        request = replace(request, threads=cluster.local_threads)
                    underway[id(request)] = work, result
                    yield request

        try:
            with channel:
                for done in cluster.map(_fit, requests()):
                    work, result = underway.pop(id(done.item))
                    channel.deliver()
                    with _failing_alone(result):
                        self._record(result, work, done.item.job, *done.result())
        except BaseException as error:
            for _, result in pending:
                if result.run is not None and result.is_pending:
                    result.run.end_if_running(error)  # it may have just been registered
            raise

    def _begin(self, result: Result, work: _Work, send: Callable[..., None]) -> FitRequest:
        plan, config, job = result.plan, result.plan.config, result.job or _prepare(result)
        with self.store.explained():
            end_abandoned_runs(self.store, config.data.name)
            source = None
            if work.transfer is not None:
                source, result.origin = find_source(self.store, plan, job, work.transfer)
            journal = work.journals[result.turbine] = self._journals.open(result)
            registered = journal.find_registered(self.store, result.model)
            settings = registered or work.tuned or config.model
            request = FitRequest(job, settings, config.trainer, config.seed, source, work.register)
            if registered:
                run, request = None, replace(request, plots=False)
            elif config.sweep.method == "none" or work.tuned is not None:
                _announce(result, job)
                run = self._start(result, work.parent)
            else:
                _announce(result, job)
                run, best = self._sweep(result, request, work.parent)
                request = replace(request, settings=best)
            result.plan = replace(plan, config=_as_fitted(config, request, result.origin))
            if run is not None:
                recording.log_config(run, result.plan.config, result.origin)
        if config.sweep.tune != "each":
            work.tuned = request.settings
        return journal.attached(request, result, send)

    @uninterrupted()
    def _start(self, result: Result, parent: Run | None) -> Run:
        plan, turbine = result.plan, result.turbine
        result.run = recording.start_run(self.store, self.workspace, plan, turbine, parent)
        return result.run

    def _sweep(
        self, result: Result, request: FitRequest, parent: Run | None
    ) -> tuple[Run, ModelSettings]:
        from windfatigue.training.sweeps import Sweep, open_study

        config = result.plan.config
        with open_study(self.workspace, result.plan, result.turbine, result.origin) as held:
            study, lease = held
            interrupted = study.user_attrs.get("open_run")
            resumed = Run.resume(self.store, interrupted) if interrupted else None
            run = result.run = resumed or self._start(result, parent)
            return run, Sweep(study, lease, config, request, run).search(self.cluster(config))

    def _record(self, result: Result, work: _Work, job: Job, fit: Fit, noted: list[str]) -> None:
        run, journal = result.run, work.journals[result.turbine]
        for message in noted:
            warn(message)
        with self.store.explained():
            if version := journal.version:
                outcome, reason = version.tags["gate"], version.tags["gate_reason"]
                result.verdict = Verdict(outcome == "won", reason, outcome != "not compared")
                result.run, result.version = version.run(self.store), version
                result.fit, result.job = fit, None
                return
            assert run is not None
            journal.log_points()
            recording.log_fit(run, result.plan, job, fit, [*result.warnings, *noted])
            if work.register:
                result.version, result.verdict = recording.register_fit(
                    run, result.plan, job, fit, result.origin, work.gate
                )
            else:
                run.end()
        # The test rows of a large farm's turbines add up.
        tested = replace(fit.tested, table=kept(fit.tested.table))
        result.fit = replace(fit, tested=tested, predictions=kept(fit.predictions))
        result.job = None


@contextmanager
def _failing_alone(result: Result) -> Iterator[None]:
    """If the block fails, that run does, and the others go on."""
    try:
        yield
    except Exception as error:
        if result.run is not None:
            result.run.end(error)
        result.error, result.job = error, None
        if isinstance(error, StoreError | ClusterError | OSError) or is_full_disk(error):
            raise  # the next run would meet it too


def _can_be_fitted(result: Result) -> bool:
    with _failing_alone(result):
        _prepare(result)
    return result.is_pending


def _prepare(result: Result) -> Job:
    plan, model = result.plan, result.plan.config.model
    with collected_warnings() as noted:
        job = result.job = make_job(plan, result.turbine)
        rows = job.final.rows.take(job.final.fitted)
        _check_trainer(plan.config, rows if job.final.task.series else replace(rows, series=None))
    result.warnings = [*plan.data.notes, *plan.check.warnings, *noted]
    for message in noted:
        warn(message)
    surrogate_type(model).check(rows, job.final.task, model)
    return job


def _check_trainer(config: Config, rows: Dataset) -> None:
    """A warning and no error, so that a multirun can mix networks with other families."""
    trainer, model = config.trainer, config.model
    heeded = find_family(model.family).check_trainer(model, trainer, rows) | {"fast_dev_run"}
    unused = [key for key, value in trainer.changed.items() if key not in heeded and value != "cpu"]
    if unused:
        keys = listing(f"trainer.{key}" for key in unused)
        warn(f"model={model.family} cannot use {keys}, and is fitted without.")


def _fit(request: FitRequest) -> tuple[Fit, list[str]]:
    with collected_warnings() as noted, request.blas_limit():
        return fit_and_test(request), noted


def _as_fitted(config: Config, request: FitRequest, origin: recording.Origin | None) -> Config:
    """The configuration that repeats this one fit: its turbine, its settings and its source."""
    transfer = type(config.transfer)()
    if origin is not None:
        transfer = config.transfer.replace(source=str(origin.version or origin.dataset))
    data = config.data.replace(turbines=(request.job.turbine,))
    return config.replace(data=data, model=request.settings, transfer=transfer)


def _announce(result: Result, job: Job) -> None:
    final, task = job.final, job.final.task
    series = [f"{len(task.series.channels)} series"] if task.series else []
    columns = list(task.inputs) if len(task.inputs) <= 4 else [f"{len(task.inputs)} columns"]
    removed = ", ".join(f"{n:,} {rule}" for rule, n in final.screening.counts.items() if n)
    logger.info(
        "Training %s: %s from %s, on %s rows%s",
        result.model,
        result.plan.config.model.family,
        ", ".join([*series, *columns]),
        f"{final.fitted.sum():,}",
        f" (removed: {removed})" if removed else "",
    )
