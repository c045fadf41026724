"""What held-out rows teach about a model's errors: its bounds and its expected damage.

Expected damage is Neq times E[DEL^m | inputs]. That exceeds the predicted DEL to the power m by a
factor that grows with the scatter, and a model that flattens its highest loads adds to it. The
factor is a Poisson regression on the predicted DEL and the relative width of its interval.
Poisson's estimating equations make the sums of damage agree, overall and along both of those.

Where few rows carry the damage, they cannot teach that much. The factor is then shrunk towards a
constant, and no row is charged more than a ceiling that the training rows support.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Task
from windfatigue.fatigue.equivalent_load import effective_count
from windfatigue.models.family import Family, Rows, State
from windfatigue.models.intervals import Intervals, Ramps
from windfatigue.models.scaling import Array, TargetScaling

_DAMAGE_KNOTS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9)
_STIFFNESS = 30.0
_MOST_STEPS = 30
# Of the training rows' power mean. Below it, ratios to the predicted DEL mean nothing.
FLOOR = 0.02
# With so many rows' worth of damage, the factor is half way between a constant and the regression.
_HALF_TRUSTED_ROWS = 10
# The ceiling spreads the training rows' damage over at least √(rows / 5) of them, within these
# limits, and passes their highest DEL by 5 % at most. Both give way for a model whose highest rows
# err by less than `_ACCURATE` in log damage.
_CARRIERS, _HEADROOM, _ACCURATE = (2, 8), 1.05, 0.3


@dataclass(frozen=True)
class DamageCurve:
    exponent: float
    # The m-th power mean of the DELs. All powers are taken relative to it, to stay in range.
    reference: float
    ramps: Ramps
    weights: Array  # [ramp + 1], the intercept last
    # The highest DEL whose damage a row is charged. Models of format 1 have none.
    ceiling: float | None = None

    @classmethod
    def fit(cls, exponent: float, predicted: Array, upper: Array, actual: Array) -> Self:
        """From held-out rows: their predicted DEL, its upper bound, and the true DEL."""
        if not actual.any():
            return cls(exponent, 0.0, Ramps.between(np.zeros((2, 2))), np.zeros(1))
        ceiling = _ceiling(exponent, predicted, actual)
        actual = np.minimum(actual, ceiling)
        top = actual.max()
        reference = float(top * np.mean((actual / top) ** exponent) ** (1 / exponent))
        predictors = _predictors(predicted / reference, upper / reference, ceiling / reference)
        damage, offset = (actual / reference) ** exponent, exponent * predictors[:, 0]
        ramps = Ramps.between(_knots(predictors, np.exp((offset - offset.max()) / 2)))
        basis = np.column_stack([ramps(predictors), np.ones(len(predictors))])
        # A random walk along each predictor, whose steps are in proportion to the exponent.
        stiffness = np.append(_STIFFNESS * ramps.slopes / exponent**2, 0)
        weights = _poisson_regression(basis, damage, offset, stiffness)
        weights /= 1 + (_HALF_TRUSTED_ROWS / effective_count(damage)) ** 2
        return cls(exponent, reference, ramps, _levelled(weights, basis, damage, offset), ceiling)

    def __call__(self, predicted: Array, upper: Array) -> Array:
        if not self.reference:
            return predicted**self.exponent
        ceiling = (self.ceiling or np.inf) / self.reference
        predictors = _predictors(predicted / self.reference, upper / self.reference, ceiling)
        factor = self.ramps(predictors) @ self.weights[:-1] + self.weights[-1]
        logs = np.minimum(predictors[:, 0] + factor / self.exponent, np.log(ceiling))
        return np.exp(self.exponent * (logs + np.log(self.reference)))

    def state(self) -> State:
        return {**vars(self), "ramps": vars(self.ramps)}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(**{**state, "ramps": Ramps(**state["ramps"])})


def error_of_highest(predicted: Array, actual: Array, floor: float) -> float:
    """The RMS of log(actual / predicted) in the highest fifth of the pairs, at least eight."""
    pairs = np.maximum([predicted, actual], floor)
    highest = np.argsort(pairs.max(axis=0))[-max(8, len(actual) // 5) :]
    return float(np.sqrt(np.mean(np.diff(np.log(pairs[:, highest]), axis=0) ** 2)))


def _ceiling(exponent: float, predicted: Array, actual: Array) -> float:
    top = actual.max()
    accuracy = _ACCURATE / max(exponent * error_of_highest(predicted, actual, FLOOR * top), 0.003)
    # The damage c at which Σ min(damage / c, 1) is `carriers`, whatever number of rows is above it.
    carriers = float(np.clip(np.sqrt(len(actual) / 5), *_CARRIERS))
    carriers = min(carriers, int(np.count_nonzero(actual))) / (1 + accuracy**2)
    below = np.cumsum(np.sort(actual / top) ** exponent)[::-1]
    most = min(below[above] / (carriers - above) for above in range(math.ceil(carriers)))
    return float(top * min(most ** (1 / exponent), _HEADROOM ** max(1, accuracy)))


def _predictors(predicted: Array, upper: Array, ceiling: float) -> Array:
    predicted = np.maximum(predicted, FLOOR)
    return np.log([np.minimum(predicted, ceiling), np.maximum(upper / predicted, 1)]).T


def _levelled(weights: Array, basis: Array, damage: Array, offset: Array) -> Array:
    """With the intercept that makes the summed damage right."""
    logs = offset + basis @ weights
    weights[-1] += np.log(damage.sum() / np.exp(logs - logs.max()).sum()) - logs.max()
    return weights


def _knots(predictors: Array, weights: Array) -> Array:
    """Closest together where the damage is."""
    inner = np.quantile(predictors, _DAMAGE_KNOTS, axis=0, weights=weights, method="inverted_cdf")
    return np.sort(np.vstack([inner, np.quantile(predictors, [0.01, 0.999, 1], axis=0)]), axis=0)


def _poisson_regression(basis: Array, damage: Array, offset: Array, stiffness: Array) -> Array:
    """Penalised Fisher scoring. The penalty scales with the dispersion, estimated as it goes."""
    weights = _levelled(np.zeros(basis.shape[1]), basis, damage, offset)
    for _ in range(_MOST_STEPS):
        expected = np.exp(offset + basis @ weights) + 1e-300
        excess = damage - expected
        # Capped, so that one row far above its prediction does not stiffen the whole curve.
        dispersion = np.mean(np.minimum(np.abs(excess), 10 * expected) ** 2 / expected)
        penalty = stiffness * dispersion
        information = (basis.T * expected) @ basis + np.diag(penalty + 1e-9 * len(damage))
        step = np.linalg.solve(information, basis.T @ excess - penalty * weights)
        change = np.abs(basis @ step).max()
        weights = _levelled(weights + step / max(1, change / 2), basis, damage, offset)
        if change < 0.01:
            break
    return weights


# More rows than this no longer improve the bounds.
_MOST_ROWS = 40_000
_VALIDATION_BLOCKS = 200


@dataclass(frozen=True)
class Estimates:
    """Scaled features [row, feature], and a family's answer to them as [row, target]."""

    features: Array
    centre: Array
    spread: Array

    @classmethod
    def of(cls, members: Sequence[Family], rows: Rows) -> Self:
        """The members' mean. The spread is 1 for a family that has none of its own."""
        centre = np.array([member.predict(rows) for member in members], np.float64).mean(axis=0)
        spreads = [spread for member in members if (spread := member.spread(rows)) is not None]
        spread = np.maximum(np.mean(spreads, axis=0), 1e-6) if spreads else np.ones_like(centre)
        return cls(rows.table, centre, spread)

    @property
    def predictors(self) -> Array:
        return np.hstack([self.features, self.centre, self.spread])

    def take(self, rows: NDArray[np.bool_] | slice) -> "Estimates":
        return Estimates(self.features[rows], self.centre[rows], self.spread[rows])


def output_columns(task: Task) -> list[str]:
    """The numeric columns of a prediction, in order."""
    return [
        name + suffix
        for name, column in task.targets.items()
        for suffix in ("", "_lower", "_upper", "_damage")[: 4 if column.is_del else 3]
    ]


@dataclass(frozen=True)
class Calibration:
    intervals: Intervals
    damage: dict[str, DamageCurve]

    @classmethod
    def fit(cls, task: Task, scaling: TargetScaling, held_out: Estimates, actual: Array) -> Self:
        """`actual` is [row, target] in the targets' units."""
        some = slice(None, None, 1 + len(actual) // _MOST_ROWS)
        sample = held_out.take(some)
        residuals = scaling.forward(actual[some]) - sample.centre
        bare = cls(Intervals.fit(sample.predictors, residuals, sample.spread), {})
        predicted, _, upper = bare.bounds(scaling, held_out)
        damage = {
            name: DamageCurve.fit(
                column.wohler_exponent, predicted[:, i], upper[:, i], actual[:, i]
            )
            for i, (name, column) in enumerate(task.targets.items())
            if column.wohler_exponent is not None
        }
        return replace(bare, damage=damage)

    def bounds(self, scaling: TargetScaling, estimates: Estimates) -> Array:
        """[prediction, lower and upper, row, target] in the targets' units."""
        size = self.intervals.size(estimates.predictors, estimates.spread)
        lower, upper = estimates.centre + self.intervals.factors[:, None] * size
        return scaling.inverse(np.array([estimates.centre, lower, upper]))

    def outputs(self, task: Task, scaling: TargetScaling, estimates: Estimates) -> Array:
        """[column, row] for `output_columns`."""
        predicted, lower, upper = self.bounds(scaling, estimates).transpose(0, 2, 1)
        columns = []
        for i, (name, column) in enumerate(task.targets.items()):
            columns += [predicted[i], lower[i], upper[i]]
            if name in self.damage:
                cycles = column.equivalent_cycles or 1.0
                columns.append(cycles * self.damage[name](predicted[i], upper[i]))
        return np.array(columns)

    def state(self) -> State:
        damage = {name: curve.state() for name, curve in self.damage.items()}
        return {"intervals": self.intervals.state(), "damage": damage}

    @classmethod
    def restore(cls, state: State) -> Self:
        damage = {name: DamageCurve.restore(curve) for name, curve in state["damage"].items()}
        return cls(Intervals.restore(state["intervals"]), damage)


def damage_by_block(
    task: Task, outputs: Array, actual: Array, blocks: NDArray[np.intp]
) -> dict[str, dict[str, list[float]]]:
    """For each DEL, the lists `rows`, `predicted` and `actual`, with an entry for each block.

    They hold the number of rows and their summed damage. Beyond 200 blocks, neighbours are merged.
    """
    ranks = np.unique(blocks, return_inverse=True)[1]
    ranks = ranks * min(_VALIDATION_BLOCKS, ranks.max() + 1) // (ranks.max() + 1)
    predicted = dict(zip(output_columns(task), outputs, strict=True))
    return {
        name: {
            "rows": np.bincount(ranks).tolist(),
            "predicted": np.bincount(ranks, predicted[f"{name}_damage"]).tolist(),
            "actual": np.bincount(
                ranks, (column.equivalent_cycles or 1.0) * values**column.wohler_exponent
            ).tolist(),
        }
        for values, (name, column) in zip(actual.T, task.targets.items(), strict=True)
        if column.wohler_exponent is not None
    }
