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

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, Column
from windfatigue.datasets.splits import condition_names
from windfatigue.errors import listing
from windfatigue.fatigue.equivalent_load import effective_count
from windfatigue.models.intervals import COVERAGE

Array = NDArray[np.float64]
# By target and then by name. None is undefined, such as R² for a target that does not vary.
Metrics = dict[str, dict[str, float | None]]

_DRAWS = 1000
_MOST_BLOCKS = 2000
# Fewer blocks give no interval.
_FEWEST_BLOCKS = 5
# A model is of no use below this R², or if its summed damage is off by more than this factor.
_USELESS_R2, USELESS_FACTOR = 0.2, 3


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
        stamps = rows.table[TIMESTAMP].dt
        days = stamps.floor("D")
        return cls.over(days if days.nunique() >= _FEWEST_BLOCKS else stamps.floor("h"))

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


def student(degrees: float) -> float:
    """How many estimated standard deviations either way hold COVERAGE."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees, (1 + COVERAGE) / 2))


def _blocks_drawn(blocks: int) -> int:
    """Fewer than there are, by as much as widens a mean's interval to that of Student's t."""
    if blocks < 2:
        return 1
    return max(1, round((blocks - 1) * (student(np.inf) / student(blocks - 1)) ** 2))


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
            true = damage_of(truth, column)
            metrics["damage_error"] = sums(expected) / sums(true) - 1
            by_block = np.array([np.bincount(bootstrap.blocks, x) for x in (expected, true)], float)
            metrics["damage_blocks"] = np.array([min(map(effective_count, by_block))])
    return metrics


def damage_of(dels: Array, column: Column) -> Array:
    """Neq·DEL^m, the quantity that `T_damage` estimates."""
    assert column.wohler_exponent is not None
    return (column.equivalent_cycles or 1.0) * np.maximum(dels, 0) ** column.wohler_exponent


def summarised(drawn: Mapping[str, Array], bootstrap: Bootstrap) -> dict[str, float | None]:
    """Each metric of the rows as they are, and `<metric>_lower` and `_upper` for the main ones."""
    result = {name: float(v[0]) if np.isfinite(v[0]) else None for name, v in drawn.items()}
    blocks = bootstrap.counts.shape[1]
    for name in ("r2", "mae", "damage_error"):
        if len(draws := drawn.get(name, np.empty(0))) <= 1:
            continue
        if name == "damage_error" and (few := result.get("damage_blocks")) and blocks > 2:
            # The draws are as narrow as if every block told as much about the sum.
            draws = stretched(1 + draws, 1 + draws[0], _doubt(few) / _doubt(blocks)) - 1
        ends = interval(draws) if blocks >= _FEWEST_BLOCKS else (None, None)
        result[f"{name}_lower"], result[f"{name}_upper"] = ends
    return result


def _doubt(blocks: float) -> float:
    """How much wider than their own scatter the interval of so many blocks' mean must be."""
    return student(max(blocks - 1, 2)) * float(np.sqrt(blocks / max(blocks - 1, 0.5)))


def stretched(values: ArrayLike, centre: float, times: float) -> Array:
    """Positive values, so many times as far from `centre` on a logarithmic scale."""
    with np.errstate(all="ignore"):
        return centre * (np.asarray(values, np.float64) / centre) ** times


def interval(drawn: Array) -> tuple[float | None, float | None]:
    """The central 90 % of the draws after the first, reaching at least to the first."""
    finite = drawn[1:][np.isfinite(drawn[1:])]
    if len(finite) < len(drawn) / 2 or not np.isfinite(drawn[0]):
        return None, None
    lower, upper = np.quantile(finite, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2])
    return float(min(lower, drawn[0])), float(max(upper, drawn[0]))


def failures(metrics: Metrics) -> dict[tuple[str, str], str]:
    """What makes a model useless by its own test, in words, for a target and a metric."""
    found = {}
    for target, values in metrics.items():
        # A history that has the right cycles is of use, whatever its mean.
        if (r2 := values.get("fluctuation_r2", values.get("r2"))) is not None and r2 < _USELESS_R2:
            words = "no better than its mean" if r2 <= 0 else "hardly better than its mean"
            found[target, "r2"] = f"it predicts {target} {words} would (R² {r2:.2f})"
        error = values.get("damage_error")
        if error is not None and not 1 / USELESS_FACTOR <= 1 + error <= USELESS_FACTOR:
            words = f"its summed damage for {target} is {1 + error:.3g} times the true one"
            found[target, "damage_error"] = words
    return found


def failure_note(metrics: Metrics) -> str | None:
    if not (found := failures(metrics)):
        return None
    return (
        f"By its own test this model is useless for {listing(dict.fromkeys(t for t, _ in found))}: "
        f"{'; '.join(found.values())}. Give it more rows or other inputs before you rely on it."
    )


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
