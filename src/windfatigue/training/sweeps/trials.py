"""One trial, on a worker: the validation error of some settings, unless it is pruned first.

The worker gets the errors of earlier trials with its task, and so needs no database.
"""

import time
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.errors import InputError
from windfatigue.models.family import HELD_OUT_ERROR, ModelSettings
from windfatigue.prediction.metrics import damage_of
from windfatigue.training.fitting import FitRequest, Point, thinned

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
