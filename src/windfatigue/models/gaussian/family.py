"""A family that fits an independent process to each target."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from windfatigue.models.family import Family, FitContext, Rows, State
from windfatigue.models.gaussian.prior import Array
from windfatigue.progress import track

# For each curve's name, its value at each step where it was measured.
Curves = dict[str, dict[int, float]]


class Process(Protocol):
    def mean(self, table: Array) -> Array: ...
    def spread(self, table: Array) -> Array: ...
    def state(self) -> State: ...
    @classmethod
    def restore(cls, state: State) -> Self: ...


P = TypeVar("P", bound=Process)


class ProcessFamily(Family, Generic[P]):
    process_type: ClassVar[type]

    def __init__(self, processes: Sequence[P]) -> None:
        self.processes = list(processes)

    def predict(self, rows: Rows) -> Array:
        return np.column_stack([process.mean(table) for process, table in self._paired(rows)])

    def spread(self, rows: Rows) -> Array:
        return np.column_stack([process.spread(table) for process, table in self._paired(rows)])

    def state(self) -> State:
        return {"processes": [process.state() for process in self.processes]}

    @classmethod
    def restore(cls, settings: Any, state: State) -> Self:
        kind: type[P] = cls.process_type
        return cls([kind.restore(process) for process in state["processes"]])

    def _paired(self, rows: Rows) -> Iterator[tuple[P, Array]]:
        """Each target's process, with the features that it takes."""
        return ((process, rows.table) for process in self.processes)

    @classmethod
    def _reported(cls, fits: Sequence[tuple[P, Curves]], context: FitContext) -> Self:
        """The model of these fits, once their curves are reported as means over the targets."""
        curves = [curve for _, curve in fits]
        measured = {(at, key) for c in curves for key in c for at in c[key]}
        for step, name in sorted(measured):
            # A search that stopped sooner than the others keeps its last value.
            values = [c[name][max(at for at in c[name] if at <= step)] for c in curves]
            context.report(name, step, float(np.mean(values)))
        return cls([process for process, _ in fits])


def each_target(rows: Rows) -> Iterator[int]:
    assert rows.targets is not None
    count = rows.targets.shape[1]
    return track(range(count), "Fitting a Gaussian process to each target", count)


def observed(rows: Rows, target: int) -> tuple[Array, Array]:
    """The features, and the values of one target."""
    assert rows.targets is not None
    return rows.table, rows.targets[:, target]


def sample(table: Array, target: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """At most so many of the rows, in random order."""
    chosen = rng.permutation(len(table))[:most]
    return table[chosen], target[chosen]
