"""The expected damage of a row, Neq·E[DEL^m | inputs]."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from windfatigue.models.family import State
from windfatigue.models.scaling import Array


@dataclass(frozen=True)
class DamageCurve:
    """E[DEL^m] from a row's predicted DEL and upper bound, levelled on held-out rows."""

    exponent: float
    level: float

    @classmethod
    def fit(cls, exponent: float, predicted: Array, upper: Array, actual: Array) -> Self:
        total = np.sum(predicted**exponent)
        return cls(exponent, float(np.sum(actual**exponent) / total) if total else 1.0)

    def __call__(self, predicted: Array, upper: Array) -> Array:
        return self.level * predicted**self.exponent

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(**state)
