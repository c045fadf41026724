"""Scalers for features, and the transform between targets' units and what families fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError

Array = NDArray[np.float64]

# A DEL, or a target fitted by its logarithm, is never predicted above this multiple of its largest
# training value, so that a wild extrapolation stays finite when raised to a Wöhler exponent.
_CEILING = 1e3


def centre_and_scale(values: Array, scaler: str = "standard") -> tuple[Array, Array]:
    """For each column of [row, column]. A constant column keeps a scale of 1."""
    if scaler == "none":
        return np.zeros(values.shape[1]), np.ones(values.shape[1])
    centre, scale = values.mean(axis=0), values.std(axis=0)
    constant = scale <= 1e-12 * np.abs(centre)
    if scaler == "minmax":
        centre, scale = values.min(axis=0), np.ptp(values, axis=0)
    elif scaler == "robust" and values.size:
        low, centre, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        # Pitch is at its stop most of the time, which leaves it no interquartile range.
        scale = np.where(high - low > 1e-3 * scale, high - low, scale)
    return centre, np.where(constant, 1.0, scale)


@dataclass(frozen=True)
class TargetScaling:
    """A logarithm, a root or neither, then standardisation. Each field is [target]."""

    logged: NDArray[np.bool_]
    rooted: NDArray[np.bool_]
    is_del: NDArray[np.bool_]
    centre: Array
    scale: Array
    ceiling: Array

    @classmethod
    def fit(cls, columns: dict[str, Column], values: Array, transform: str) -> Self:
        is_del = np.array([column.is_del for column in columns.values()])
        positive = values.min(axis=0) > 0
        if transform == "log" and not positive.all():
            raise InputError(
                "model.target_transform=log needs positive targets, and "
                f"'{list(columns)[positive.argmin()]}' has values of zero or less. Use auto."
            )
        logged = positive & (is_del if transform == "auto" else transform == "log")
        rooted = is_del & (transform == "sqrt")
        largest = _CEILING * values.max(axis=0)
        ceiling = np.where(logged | is_del, _transformed(largest, logged, rooted), np.inf)
        centre, scale = centre_and_scale(_transformed(values, logged, rooted))
        return cls(logged, rooted, is_del, centre, scale, ceiling)

    def forward(self, values: Array) -> Array:
        return (_transformed(values, self.logged, self.rooted) - self.centre) / self.scale

    def inverse(self, scaled: Array) -> Array:
        """[..., target] back in the targets' units, where a DEL is never negative."""
        values = np.empty_like(scaled)
        for i in range(len(self.centre)):
            column = np.minimum(scaled[..., i] * self.scale[i] + self.centre[i], self.ceiling[i])
            if self.logged[i]:
                column = np.exp(column)
            elif self.is_del[i]:
                column = np.maximum(column, 0)
            values[..., i] = column**2 if self.rooted[i] else column
        return values


def _transformed(values: Array, logged: NDArray[np.bool_], rooted: NDArray[np.bool_]) -> Array:
    values = np.log(values, out=values.copy(), where=logged)
    return np.sqrt(values, out=values, where=rooted)
