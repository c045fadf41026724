"""What held-out rows teach about a model's errors: its bounds and its expected damage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Task
from windfatigue.models.damage import DamageCurve
from windfatigue.models.family import Family, Rows, State
from windfatigue.models.intervals import Intervals
from windfatigue.models.scaling import Array, TargetScaling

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
