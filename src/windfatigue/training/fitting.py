"""Fitting and testing one job. It touches no file and no MLflow, so any worker can do it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.cluster import threads_here
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.filters import power_curve
from windfatigue.errors import InputError
from windfatigue.models.base import BaseSurrogate, Labels, Source
from windfatigue.models.family import FitContext, ModelSettings, TrainerSettings
from windfatigue.models.kinds import surrogate_type
from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.metrics import Metrics
from windfatigue.prediction.predictor import Predictor
from windfatigue.training.plans import Job, Partition

# A learning curve's name, a step and its value.
Point = tuple[str, int, float]
Report = Callable[[str, int, float], None]
T = TypeVar("T")
_Fitting = Callable[[Dataset, ModelSettings, FitContext, Labels, Labels, Source | None], T]


@dataclass(frozen=True)
class FitRequest:
    """What to fit, and how."""

    job: Job
    settings: ModelSettings
    trainer: TrainerSettings
    seed: int
    source: Source | None = None
    plots: bool = True

    def fit(self, partition: Partition, report: Report) -> BaseSurrogate:
        return self._call(surrogate_type(self.settings).fit, partition, report)

    def cross_validate(self, report: Report) -> pd.DataFrame:
        return self._call(surrogate_type(self.settings).cross_validate, self.job.final, report)

    def _call(self, method: _Fitting[T], partition: Partition, report: Report) -> T:
        """No test row is among what it is given."""
        context = FitContext(partition.task, self.seed, self.trainer, threads_here(), report)
        rows, blocks = partition.rows.take(partition.fitted), partition.blocks.labels
        return method(rows, self.settings, context, partition.folds, blocks, self.source)


@dataclass(frozen=True)
class Fit:
    predictor: Predictor
    # The test rows, and their predictions by models that did not see them.
    tested: Dataset
    predictions: pd.DataFrame
    metrics: Metrics
    curves: list[Point]
    # Of the final fit alone.
    seconds: float
    plots: dict[str, bytes] = field(default_factory=dict)


def fit_and_test(request: FitRequest) -> Fit:
    final, kind = request.job.final, kind_of(request.job.final.rows.schema)
    curves: list[Point] = []
    started = time.perf_counter()
    surrogate = request.fit(final, lambda *point: curves.append(point))
    seconds = time.perf_counter() - started
    parts = []
    tested = np.zeros(len(final.rows), bool)
    for partition in request.job.folds or [final]:
        model = surrogate if partition is final else request.fit(partition, lambda *_: None)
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
    return Fit(predictor, rows, predictions, metrics, thinned(curves, 200), seconds, plots)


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
