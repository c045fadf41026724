"""What a worker does: fit and test one job, or score one trial of a sweep.

It touches no file and no database: a trial is sent the errors of the earlier ones, and a fit sends
its losses and checkpoints to the command.
"""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from windfatigue import charts
from windfatigue.cluster import threads_here
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.datasets.screening.filters import power_curve
from windfatigue.errors import InputError
from windfatigue.models.base import BaseSurrogate, Labels, Source
from windfatigue.models.checkpoints import fit_once
from windfatigue.models.family import (
    HELD_OUT_ERROR,
    Checkpoints,
    FitContext,
    ModelSettings,
    find_family,
    ignore_report,
)
from windfatigue.models.kinds import restore_surrogate, surrogate_type
from windfatigue.models.trainer import TrainerSettings
from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.metrics import Metrics, damage_of
from windfatigue.prediction.predictor import Predictor
from windfatigue.training.plans import Job, Partition

# A learning curve's name, a step and its value.
Point = tuple[str, int, float]
Report = Callable[[str, int, float], None]
T = TypeVar("T")
_Fitting = Callable[[Dataset, ModelSettings, FitContext, Labels, Labels, Source | None], T]
_ROWS_FOR_BLAS = 2000


@dataclass(frozen=True)
class FitRequest:
    """What to fit, and how."""

    job: Job
    settings: ModelSettings
    trainer: TrainerSettings
    seed: int
    source: Source | None = None
    plots: bool = True
    # Takes the learning curves of the final fit.
    report: Report = ignore_report
    checkpoints: Checkpoints | None = None
    # None takes the worker's own share.
    threads: int | None = None

    def blas_limit(self) -> AbstractContextManager[object]:
        """BLAS's threads spin after each product, and on small ones gain nothing."""
        large = find_family(self.settings.family).large_products
        threads = self.threads if large and self.job.final.fitted.sum() > _ROWS_FOR_BLAS else 1
        return threadpool_limits(threads, "blas") if threads else nullcontext()

    def fit(self, partition: Partition, report: Report, name: str = "final") -> BaseSurrogate:
        fit = partial(self._call, surrogate_type(self.settings).fit, partition)
        context = replace(self._context(partition, report), checkpoints=self.checkpoints)
        return fit_once(name, context, fit, restore_surrogate, BaseSurrogate.stored)

    def cross_validate(self, report: Report) -> pd.DataFrame:
        method, final = surrogate_type(self.settings).cross_validate, self.job.final
        return self._call(method, final, self._context(final, report))

    def _context(self, partition: Partition, report: Report) -> FitContext:
        threads = self.threads or threads_here()
        return FitContext(partition.task, self.seed, self.trainer, threads, report)

    def _call(self, method: _Fitting[T], partition: Partition, context: FitContext) -> T:
        """No test row is among what it is given."""
        rows, blocks = partition.rows.take(partition.fitted), partition.blocks.labels
        return method(rows, self.settings, context, partition.folds, blocks, self.source)


@dataclass(frozen=True)
class Fit:
    predictor: Predictor
    # The test rows, and their predictions by models that did not see them.
    tested: Dataset
    predictions: pd.DataFrame
    metrics: Metrics
    # Of the final fit alone.
    seconds: float
    plots: dict[str, bytes] = field(default_factory=dict)

    @property
    def with_truth(self) -> pd.DataFrame:
        truth = self.tested.table[list(self.predictor.task.targets)].add_suffix("_true")
        return pd.concat([self.predictions, truth], axis=1)


def fit_and_test(request: FitRequest) -> Fit:
    final, kind = request.job.final, kind_of(request.job.final.rows.schema)
    started = time.perf_counter()
    surrogate = request.fit(final, request.report)
    seconds = time.perf_counter() - started
    parts = []
    tested = np.zeros(len(final.rows), bool)
    for number, partition in enumerate(request.job.folds or [final], 1):
        name = f"test_fold_{number}"
        report = partial(_report_test_fold, request.report, name)
        model = surrogate if partition is final else request.fit(partition, report, name)
        given = kind.context(partition.rows, np.flatnonzero(partition.tested))
        parts.append(model.predict(partition.rows.take(given))[partition.tested[given]])
        tested |= partition.tested
    rows = final.rows.take(tested)
    predictions = pd.concat(parts).loc[rows.table.index]
    if not (finite := np.isfinite(predictions.select_dtypes(float)).all(axis=1)).all():
        raise InputError(
            f"model={request.settings.family} gives no finite prediction for the test row "
            f"{finite.idxmin()}. Check that row's inputs, or regularise the model more."
        )
    metrics = kind.evaluate(rows, predictions, final.task.targets)
    plots = run_plots(final, rows, predictions, metrics) if request.plots else {}
    predictor = Predictor(final.preparation, surrogate)
    return Fit(predictor, rows, predictions, metrics, seconds, plots)


def _report_test_fold(report: Report, name: str, curve: str, step: int, value: float) -> None:
    if curve == "validation_loss":
        report(f"{curve}/{name}", step, value)


def run_plots(
    final: Partition, rows: Dataset, predictions: pd.DataFrame, metrics: Metrics
) -> dict[str, bytes]:
    simulated = "simulated " if rows.schema.simulated else ""
    title = f"{rows.name}.{final.preparation.turbine}, {len(rows):,} {simulated}test rows"
    kind = kind_of(rows.schema)
    figures = kind.figures(rows, predictions, final.task, metrics, title)
    if kind.keeps_rows and final.screening.counts:
        figures["power_curve"] = power_curve(final.rows, final.screening)
    return {f"{name}.png": charts.png(figure) for name, figure in figures.items()}


def thinned(points: list[Point], most: int) -> list[Point]:
    """About `most` evenly spaced points of each curve, its last among them."""
    kept = []
    for name in dict.fromkeys(point[0] for point in points):
        curve = [point for point in points if point[0] == name]
        stride = 1 + len(curve) // most
        kept += curve[(len(curve) - 1) % stride :: stride]
    return kept


# Steps of a learning curve lie below this, and the end of fold k is this step plus k.
FIRST_FOLD_STEP = 1_000_000
# A curve's early steps favour fast learners over good ones, so only a poor one ends a trial there.
_CURVE_PERCENTILE = 75.0
_FOLD_PERCENTILE = 10.0
_FIRST_STEP = 16
_COMPLETE_BEFORE_PRUNING = 3
_DAMAGE_BLOCKS = 10


@dataclass(frozen=True)
class Trial:
    """What a worker is sent."""

    number: int
    settings: ModelSettings
    objective: str
    # The intermediate values of each earlier trial, by step. None switches pruning off.
    earlier: list[dict[int, float]] | None


class _Pruned(Exception):
    """Ends a fit from within. Optuna's own would have each worker import Optuna."""


@dataclass
class Score:
    """What a trial gave."""

    # None if it was pruned.
    value: float | None = None
    parts: dict[str, float] = field(default_factory=dict)
    intermediate: dict[int, float] = field(default_factory=dict)
    curves: list[Point] = field(default_factory=list)
    seconds: float = 0.0


def run_trial(trial: Trial, request: FitRequest) -> Score:
    """The validation error of its settings, unless it is pruned first."""
    score, started = Score(), time.perf_counter()
    lowest, next_step = np.inf, _FIRST_STEP
    # Losses along the curves cannot be compared across transforms of the targets.
    transforms = {getattr(s, "target_transform", None) for s in (trial.settings, request.settings)}

    def report(curve: str, step: int, value: float) -> None:
        nonlocal lowest, next_step
        score.curves.append((curve, step, value))
        if curve == HELD_OUT_ERROR:
            step += FIRST_FOLD_STEP
            percentile = _FOLD_PERCENTILE if trial.objective == "accuracy" else _CURVE_PERCENTILE
        elif curve == "validation_loss" and len(transforms) == 1:
            lowest = min(lowest, value)
            if step < next_step:
                return
            step, value, percentile = next_step, lowest, _CURVE_PERCENTILE
            next_step *= 2
        else:
            return
        score.intermediate[step] = value
        if trial.earlier is not None and _lags(trial.earlier, step, value, percentile):
            raise _Pruned

    final = request.job.final
    try:
        with request.blas_limit():
            held_out = replace(request, settings=trial.settings).cross_validate(report)
    except _Pruned:
        pass
    else:
        held = final.folds >= 0
        rows = final.rows.take(final.fitted).take(held)
        score.parts = validation_errors(rows, held_out, final.task, final.blocks.ranks()[held])
        wanted = {"accuracy": ["error"], "damage": ["damage"], "both": ["error", "damage"]}
        score.value = sum(score.parts[name] for name in wanted[trial.objective])
        if not np.isfinite(score.value):
            raise InputError("The fit diverged: its validation error is not finite.")
    score.curves, score.seconds = thinned(score.curves, 30), time.perf_counter() - started
    return score


def validation_errors(
    rows: Dataset, held_out: pd.DataFrame, task: Task, blocks: np.ndarray
) -> dict[str, float]:
    """`error` is the mean over targets of RMSE over standard deviation.

    `damage` is the mean over DELs of the absolute errors of summed damage in ten groups of blocks,
    as a share of all the damage. The total itself is levelled, and says nothing.
    """
    errors, damages = [], []
    groups = blocks % _DAMAGE_BLOCKS
    for name, column in task.targets.items():
        truth = rows.values([name])[:, 0]
        error = held_out[name].to_numpy() - truth
        errors.append(np.sqrt(np.mean(error**2)) / (truth.std() or 1.0))
        if column.is_del:
            actual = damage_of(truth, column)
            missed = np.bincount(groups, held_out[f"{name}_damage"].to_numpy() - actual)
            damages.append(np.abs(missed).sum() / (actual.sum() or 1.0))
    parts = {"error": errors, "damage": damages}
    return {name: float(np.mean(values)) for name, values in parts.items() if values}


def _lags(earlier: list[dict[int, float]], step: int, value: float, percentile: float) -> bool:
    """Optuna's percentile rule, counting pruned trials too, as successive halving does."""
    others = [values[step] for values in earlier if step in values]
    if len(others) < _COMPLETE_BEFORE_PRUNING:
        return False
    return bool(not np.isfinite(value) or value > np.nanpercentile(others, percentile))
