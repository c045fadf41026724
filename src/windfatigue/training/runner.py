"""The one way from configurations to runs, which sweeps, studies and DVC stages take too."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Self

from windfatigue.cluster import Cluster, ClusterError
from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.errors import InputError, collected_warnings, is_full_disk, listing, warn
from windfatigue.ingestion.loading import load_data
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.models.family import ModelSettings, find_family
from windfatigue.models.kinds import surrogate_type
from windfatigue.registry.store import Store, StoreError
from windfatigue.registry.tracking import Run, end_abandoned_runs
from windfatigue.training import recording
from windfatigue.training.composition import data_settings
from windfatigue.training.config import Config
from windfatigue.training.fitting import Fit, FitRequest, fit_and_test
from windfatigue.training.plans import Job, Plan, make_job, make_plan
from windfatigue.training.results import Result
from windfatigue.training.sweeps.trials import run_trial
from windfatigue.training.transfer import Transfer, find_source, plan_transfer
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)


class Runner:
    """A context manager that reads each dataset once, and keeps its workers until it exits."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._data: dict[str, Data] = {}
        # How to read a dataset that a transfer starts from, where not as conf/ says now.
        self.sources: dict[str, DataSettings] = {}
        self._clusters: dict[str, Cluster] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @cached_property
    def store(self) -> Store:
        return Store.open(self.workspace)

    def data(self, settings: DataSettings) -> Data:
        if settings.origin not in self._data:
            self.use(settings, load_data(self.workspace, settings))
        return self._data[settings.origin]

    def use(self, settings: DataSettings, data: Data) -> None:
        """Take `data` for what these settings name, instead of reading it."""
        self._data[settings.origin] = data

    def source_settings(self, dataset: str) -> DataSettings:
        if dataset not in self.sources:
            self.sources[dataset] = data_settings(self.workspace, dataset)
        return self.sources[dataset]

    def plan(self, config: Config) -> Plan:
        """Read and check the data, and raise for any bad input."""
        if config.cluster.method == "local":  # its workers get ready meanwhile
            libraries = find_family(config.model.family).libraries
            self.cluster(config).preload([run_trial.__module__, *libraries])
        return make_plan(self.workspace, config, self.data(config.data))

    def cluster(self, config: Config) -> Cluster:
        """Its workers, which are started once for all the configurations that ask for the same."""
        for_sweep = config.sweep.workers if config.sweep.method != "none" else None
        workers = for_sweep or config.cluster.workers
        key = f"{config.cluster.model_dump_json()} {workers}"
        if key not in self._clusters:
            cluster = config.cluster.open(workers)
            if config.trainer.devices > 1 and (cluster.workers > 1 or config.cluster.address):
                raise InputError("A worker has one device. Use trainer.devices=1, or one worker.")
            self._clusters[key] = self._stack.enter_context(cluster)
        return self._clusters[key]

    def run(
        self,
        plans: Sequence[Plan],
        *,
        parent: Run | None = None,
        register: bool = True,
        gate: bool = True,
    ) -> list[Result]:
        """One result for each plan and turbine, in order. A failure does not stop the others.

        Without `register`, runs keep their metrics and predictions but no model or plots.
        Without `gate`, a registered model does not meet the champion.
        """
        transfers = [plan_transfer(self, plan) for plan in plans]
        cluster = self.cluster(plans[0].config)
        results = [[Result(plan, turbine) for turbine in _in_order(plan)] for plan in plans]
        underway: dict[int, Result] = {}

        def orders() -> Iterator[FitRequest]:
            for transfer, of_plan in zip(transfers, results, strict=True):
                tuned = None
                for result in of_plan:
                    try:
                        order = self._begin(result, transfer, tuned, parent, register)
                    except Exception as error:
                        self._fail(result, error)
                        continue
                    if result.plan.config.sweep.tune != "each":
                        tuned = order.settings
                    underway[id(order)] = result
                    yield order

        everything = [result for of_plan in results for result in of_plan]
        try:
            for outcome in cluster.map(_fit, orders()):
                result = underway.pop(id(outcome.item))
                try:
                    self._finish(result, *outcome.result(), register, gate)
                except Exception as error:
                    self._fail(result, error)
        except BaseException as error:
            for result in everything:
                if result.run is not None and result.fit is None and result.error is None:
                    result.run.end_if_running(error)  # it may have just been registered
            raise
        return everything

    def _begin(
        self,
        result: Result,
        transfer: Transfer | None,
        tuned: ModelSettings | None,
        parent: Run | None,
        register: bool,
    ) -> FitRequest:
        plan, config = result.plan, result.plan.config
        with collected_warnings() as noted:
            job = result.job = make_job(plan, result.turbine)
        result.warnings = [*plan.data.notes, *plan.check.warnings, *noted]
        for message in noted:
            warn(message)
        surrogate_type(config.model).check(
            job.final.rows.take(job.final.fitted), job.final.task, config.model
        )
        with self.store.explained():
            end_abandoned_runs(self.store, config.data.name)
            source = None
            if transfer is not None:
                source, result.origin = find_source(self, plan, job, transfer, gate=register)
            _announce(result, job)
            order = FitRequest(
                job, tuned or config.model, config.trainer, config.seed, source, register
            )
            if config.sweep.method == "none" or tuned is not None:
                run = self._start(result, parent)
            else:
                run, best = self._sweep(result, order, parent)
                order = replace(order, settings=best)
            result.plan = replace(plan, config=_as_fitted(config, order, result.origin))
            recording.log_config(run, result.plan.config, result.origin)
        return order

    @uninterrupted()
    def _start(self, result: Result, parent: Run | None) -> Run:
        plan, turbine = result.plan, result.turbine
        result.run = recording.start_run(self.store, self.workspace, plan, turbine, parent)
        return result.run

    def _sweep(
        self, result: Result, order: FitRequest, parent: Run | None
    ) -> tuple[Run, ModelSettings]:
        from windfatigue.training.sweeps.study import open_study
        from windfatigue.training.sweeps.sweep import Sweep, resumed_run

        config = result.plan.config
        with open_study(self.workspace, result.plan, result.turbine, result.origin) as study:
            run = result.run = resumed_run(study, self.store) or self._start(result, parent)
            return run, Sweep(study, config, order, run).search(self.cluster(config))

    def _finish(
        self, result: Result, fit: Fit, noted: list[str], register: bool, gate: bool
    ) -> None:
        run, job = result.run, result.job
        assert run is not None and job is not None
        for message in noted:
            warn(message)
        with self.store.explained():
            recording.log_fit(run, result.plan, job, fit, [*result.warnings, *noted])
            if register:
                admitted = recording.register_fit(run, result.plan, job, fit, result.origin, gate)
                result.version, result.verdict = admitted
            else:
                run.end()
        result.fit, result.job = fit, None

    def _fail(self, result: Result, error: Exception) -> None:
        if result.run is not None:
            result.run.end(error)
        result.error, result.job = error, None
        if isinstance(error, StoreError | ClusterError | OSError) or is_full_disk(error):
            raise error  # the next run would meet it too


def _fit(order: FitRequest) -> tuple[Fit, list[str]]:
    with collected_warnings() as noted:
        fit = fit_and_test(order)
    return fit, noted


def _in_order(plan: Plan) -> list[str]:
    """The turbine whose settings the others reuse comes first."""
    tune = plan.config.sweep.tune
    if tune not in ("each", "first", *plan.turbines):
        raise InputError(f"sweep.tune must be each, first or one of {listing(plan.turbines)}.")
    return sorted(plan.turbines, key=lambda turbine: turbine != tune)


def _as_fitted(config: Config, order: FitRequest, origin: recording.Origin | None) -> Config:
    """The configuration that repeats this one fit: its turbine, its settings and its source."""
    transfer = type(config.transfer)()
    if origin is not None:
        transfer = config.transfer.replace(source=str(origin.version or origin.dataset))
    data = config.data.replace(turbines=(order.job.turbine,))
    return config.replace(data=data, model=order.settings, transfer=transfer)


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
