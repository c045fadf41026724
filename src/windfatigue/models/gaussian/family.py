"""A family that fits an independent process to each target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.models.checkpoints import fit_once
from windfatigue.models.family import Family, FitContext, Rows, State
from windfatigue.models.gaussian.posterior import HeteroPosterior, Posterior
from windfatigue.models.scaling import Array
from windfatigue.models.trainer import TrainerSettings
from windfatigue.progress import track

# For each curve's name, its value at each step where it was measured.
Curves = dict[str, dict[int, float]]
# The features as [row, feature], and the values of one target.
Observed = tuple[Array, Array]
P = TypeVar("P", bound=Posterior | HeteroPosterior)


@dataclass
class ProcessFamily(Family, Generic[P]):
    libraries = ("windfatigue.models.gaussian.search",)
    process_type: ClassVar[Any]

    processes: list[P]

    @classmethod
    def check_trainer(cls, settings: Any, trainer: TrainerSettings, rows: Dataset) -> set[str]:
        return {"accelerator"}

    def predict(self, rows: Rows) -> Array:
        return np.column_stack([process.mean(table) for process, table in self._paired(rows)])

    def spread(self, rows: Rows) -> Array:
        return np.column_stack([process.spread(table) for process, table in self._paired(rows)])

    def state(self) -> State:
        return {"processes": [process.state() for process in self.processes]}

    @classmethod
    def restore(cls, settings: Any, state: State) -> Self:
        return cls([cls.process_type.restore(process) for process in state["processes"]])

    def _paired(self, rows: Rows) -> Iterator[tuple[P, Array]]:
        """Each target's process, with the features that it takes."""
        return ((process, rows.table) for process in self.processes)

    @classmethod
    def _fit_each(
        cls,
        fit: Callable[[Any, Observed, Observed, FitContext], tuple[P, Curves]],
        settings: Any,
        train: Rows,
        validation: Rows,
        context: FitContext,
    ) -> Self:
        fits = [
            fit_once(
                f"target{target}",
                context,
                partial(fit, settings, observed(train, target), observed(validation, target)),
                cls._restored_fit,
                _state_of_fit,
            )
            for target in each_target(train)
        ]
        return cls._reported(fits, context)

    @classmethod
    def _restored_fit(cls, state: State) -> tuple[P, Curves]:
        curves = {name: dict(points) for name, points in state["curves"].items()}
        return cls.process_type.restore(state["process"]), curves

    @classmethod
    def _reported(cls, fits: Sequence[tuple[P, Curves]], context: FitContext) -> Self:
        """The model of these fits, once their curves are reported as means over the targets."""
        curves = [curve for _, curve in fits]
        measured = {(step, name) for own in curves for name in own for step in own[name]}
        for step, name in sorted(measured):
            # A search that stopped sooner than the others keeps its last value.
            values = [own[name][max(at for at in own[name] if at <= step)] for own in curves]
            context.report(name, step, float(np.mean(values)))
        return cls([process for process, _ in fits])


def _state_of_fit(fit: tuple[P, Curves]) -> State:
    curves = {name: list(points.items()) for name, points in fit[1].items()}
    return {"process": fit[0].state(), "curves": curves}


def each_target(rows: Rows) -> Iterator[int]:
    assert rows.targets is not None
    count = rows.targets.shape[1]
    return track(range(count), "Fitting a Gaussian process to each target", count)


def observed(rows: Rows, target: int) -> Observed:
    assert rows.targets is not None
    return rows.table, rows.targets[:, target]


def sample(table: Array, target: Array, most: int, rng: np.random.Generator) -> Observed:
    """At most so many of the rows, in random order."""
    chosen = rng.permutation(len(table))[:most]
    return table[chosen], target[chosen]
