"""How good predictions are, with intervals from a bootstrap over blocks of rows.

Each metric is a function of sums over rows. So resampling blocks is one matrix product, and two
models that are given the same `Bootstrap` are compared in pairs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri, stdtrit

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, Column
from windfatigue.datasets.splits import condition_names

Array = NDArray[np.float64]
# By target and then by name. None is undefined, such as R² for a target that does not vary.
Metrics = dict[str, dict[str, float | None]]

INTERVAL = 0.9
_DRAWS = 1000
_MOST_BLOCKS = 2000
_FEWEST_DAYS = 5


@dataclass(frozen=True)
class Bootstrap:
    """`counts` is [draw, block]: how often each block is drawn. Draw 0 is the rows as they are."""

    blocks: NDArray[np.intp]
    counts: Array

    @classmethod
    def of(cls, rows: Dataset) -> Self:
        """For rows that stand alone. Errors are alike within a day of SCADA, and a condition."""
        if TIMESTAMP not in rows.table:
            return cls.over(condition_names(rows))
        days, hours = (rows.table[TIMESTAMP].dt.floor(unit) for unit in "Dh")
        return cls.over(days if days.nunique() >= _FEWEST_DAYS else hours)

    @classmethod
    def over(cls, labels: ArrayLike) -> Self:
        """Rows that have the same label are drawn together."""
        blocks = pd.factorize(labels)[0] % _MOST_BLOCKS
        count = int(blocks.max()) + 1
        chances = np.full(count, 1 / count)
        drawn = np.random.default_rng(0).multinomial(_blocks_drawn(count), chances, _DRAWS)
        return cls(blocks, np.vstack([np.ones(count), drawn]))

    def sums(self, values: Array) -> Array:
        return self.counts @ np.bincount(self.blocks, values, self.counts.shape[1])


def _blocks_drawn(blocks: int) -> int:
    """Fewer than there are, by as much as widens a mean's interval to that of Student's t."""
    if blocks < 2:
        return 1
    level = (1 + INTERVAL) / 2
    return max(1, round((blocks - 1) * (ndtri(level) / stdtrit(blocks - 1, level)) ** 2))


def resampled_metrics(
    truth: Array,
    predictions: pd.DataFrame,
    target: str,
    column: Column,
    bootstrap: Bootstrap,
    mean: Array | None = None,
) -> dict[str, Array]:
    """Each metric of one target in each draw; NaN or infinite where it is undefined.

    R² is measured from each row's `mean`, by default that of all the rows.
    """
    sums = bootstrap.sums
    error = predictions[target].to_numpy(np.float64) - truth
    rows = sums(np.ones_like(truth))
    centre = truth.mean() if mean is None else mean
    centred = truth - centre if np.ptp(truth) else np.zeros_like(truth)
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
    return metrics


def damage_of(dels: Array, column: Column) -> Array:
    """Neq·DEL^m, the quantity that `T_damage` estimates."""
    assert column.wohler_exponent is not None
    return (column.equivalent_cycles or 1.0) * np.maximum(dels, 0) ** column.wohler_exponent


def summarised(drawn: Mapping[str, Array]) -> dict[str, float | None]:
    """Each metric of the rows as they are, and `<metric>_lower` and `_upper` for the main ones."""
    result = {name: float(v[0]) if np.isfinite(v[0]) else None for name, v in drawn.items()}
    for name in ("r2", "mae", "damage_error"):
        if len(drawn.get(name, ())) > 1:
            result[f"{name}_lower"], result[f"{name}_upper"] = interval(drawn[name])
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
