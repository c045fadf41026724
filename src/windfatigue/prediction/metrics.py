"""How good predictions are, with intervals from a bootstrap over blocks of rows.

Each metric is a function of sums over rows. So resampling blocks is one matrix product, and two
models that are given the same `Bootstrap` are compared in pairs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, Column
from windfatigue.datasets.splits import condition_names, stretches
from windfatigue.prediction.history_metrics import history_metrics, record_means, record_regions

Array = NDArray[np.float64]
# By target and then by name. None is undefined, such as R² for a target that does not vary.
Metrics = dict[str, dict[str, float | None]]

INTERVAL = 0.9
_DRAWS = 1000
_MOST_BLOCKS = 2000
_FEWEST_DAYS = 5
_BY_REGION = ("r2", "mae", "rmse", "rrmse", "trac", "del_error", "coverage")
_WITH_INTERVAL = ("r2", "mae", "damage_error")


@dataclass(frozen=True)
class Bootstrap:
    """`counts` is [draw, block]: how often each block is drawn. Draw 0 is the rows as they are."""

    rows: Dataset
    blocks: NDArray[np.intp]
    counts: Array

    @classmethod
    def of(cls, rows: Dataset) -> Self:
        """Errors are alike within a minute of a history, a day of SCADA, and a condition."""
        if rows.schema.history:
            labels = stretches(rows, 60)
        elif TIMESTAMP in rows.table:
            days = rows.table[TIMESTAMP].dt.floor("D")
            labels = days if days.nunique() >= _FEWEST_DAYS else rows.table[TIMESTAMP].dt.floor("h")
        else:
            labels = condition_names(rows)
        blocks = pd.factorize(labels)[0] % _MOST_BLOCKS
        count = int(blocks.max()) + 1
        chances = np.full(count, 1 / count)
        drawn = np.random.default_rng(0).multinomial(_blocks_drawn(count), chances, _DRAWS)
        return cls(rows, blocks, np.vstack([np.ones(count), drawn]))

    def sums(self, values: Array) -> Array:
        return self.counts @ np.bincount(self.blocks, values, self.counts.shape[1])


def _blocks_drawn(blocks: int) -> int:
    """Fewer than there are, by as much as widens a mean's interval to that of Student's t."""
    if blocks < 2:
        return 1
    level = (1 + INTERVAL) / 2
    return max(1, round((blocks - 1) * (ndtri(level) / stdtrit(blocks - 1, level)) ** 2))


def resampled_metrics(
    truth: Array, predictions: pd.DataFrame, target: str, column: Column, bootstrap: Bootstrap
) -> dict[str, Array]:
    """Each metric of one target in each draw; NaN or infinite where it is undefined."""
    sums = bootstrap.sums
    error = predictions[target].to_numpy(np.float64) - truth
    rows = sums(np.ones_like(truth))
    # The difference between one record's mean and another's would flatter a history's R².
    mean = record_means(bootstrap.rows, truth) if bootstrap.rows.schema.history else truth.mean()
    centred = truth - mean if np.ptp(truth) else np.zeros_like(truth)
    variance = np.maximum(sums(centred**2) / rows - (sums(centred) / rows) ** 2, 0)
    squared = sums(error**2) / rows
    nonzero = truth != 0
    relative = np.divide(error, truth, out=np.zeros_like(error), where=nonzero)
    with np.errstate(divide="ignore", invalid="ignore"):
        metrics = {
            "r2": 1 - squared / variance,
            "mae": sums(np.abs(error)) / rows,
            "rmse": np.sqrt(squared),
            "mape": sums(np.abs(relative)) / sums(nonzero.astype(float)),
            "nrmse_mean": np.sqrt(squared) / np.abs(sums(truth) / rows),
            "nrmse_std": np.sqrt(squared / variance),
        }
        if f"{target}_lower" in predictions:
            lower, upper = (predictions[f"{target}_{end}"].to_numpy() for end in ("lower", "upper"))
            metrics["coverage"] = sums(((lower <= truth) & (truth <= upper)).astype(float)) / rows
        if column.is_del:
            expected = predictions[f"{target}_damage"].to_numpy(np.float64)
            metrics["damage_error"] = sums(expected) / sums(damage_of(truth, column)) - 1
    if bootstrap.rows.schema.history:  # cycles cannot be counted on resampled blocks
        counted = history_metrics(bootstrap.rows, truth, truth + error, column)
        metrics |= {name: np.array([value]) for name, value in counted.items()}
    return metrics


def damage_of(dels: Array, column: Column) -> Array:
    """Neq·DEL^m, the quantity that `T_damage` estimates."""
    assert column.wohler_exponent is not None
    return (column.equivalent_cycles or 1.0) * np.maximum(dels, 0) ** column.wohler_exponent


def evaluate(rows: Dataset, predictions: pd.DataFrame, targets: Mapping[str, Column]) -> Metrics:
    """The metrics of each target, and `<metric>_lower` and `_upper` for the main ones.

    Histories also get `<metric>_<region>`, over the records of each operating region.
    """
    result = _evaluate(rows, predictions, targets)
    if rows.schema.history and len((regions := record_regions(rows, predictions)).categories) > 1:
        for region in regions.unique():
            own = np.asarray(regions == region)
            for target, values in _evaluate(rows.take(own), predictions[own], targets).items():
                result[target] |= {f"{n}_{region}": values[n] for n in _BY_REGION if n in values}
    return result


def _evaluate(rows: Dataset, predictions: pd.DataFrame, targets: Mapping[str, Column]) -> Metrics:
    bootstrap = Bootstrap.of(rows)
    result: Metrics = {}
    for target, column in targets.items():
        truth = rows.values([target])[:, 0]
        drawn = resampled_metrics(truth, predictions, target, column, bootstrap)
        result[target] = {name: _defined(values[0]) for name, values in drawn.items()}
        for name in (name for name in _WITH_INTERVAL if len(drawn.get(name, ())) > 1):
            lower, upper = interval(drawn[name])
            result[target] |= {f"{name}_lower": lower, f"{name}_upper": upper}
    return result


def interval(drawn: Array) -> tuple[float | None, float | None]:
    """The central 90 % of the draws after the first."""
    finite = drawn[1:][np.isfinite(drawn[1:])]
    if len(finite) < len(drawn) / 2:
        return None, None
    lower, upper = np.quantile(finite, [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2])
    return float(lower), float(upper)


def overall(metrics: Metrics) -> dict[str, float]:
    """Means over the targets of the metrics without units; of the damage error, its size."""
    means = {}
    for name in ("r2", "mape", "nrmse_mean", "nrmse_std", "coverage", "damage_error"):
        values = [value for each in metrics.values() if (value := each.get(name)) is not None]
        if values and name == "damage_error":
            means["abs_damage_error"] = float(np.mean(np.abs(values)))
        elif values:
            means[name] = float(np.mean(values))
    return means


def _defined(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
