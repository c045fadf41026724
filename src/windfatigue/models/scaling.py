"""Scalers for features, and the transform between targets' units and what families fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError

Array = NDArray[np.float64]

# A logarithm's prediction stops at this multiple of the largest training value, so that a wild
# extrapolation stays finite when raised to a Wöhler exponent.
_LOG_CEILING = 1e3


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
    """An optional logarithm, then standardisation. Each field has a value for each target."""

    logged: NDArray[np.bool_]
    is_del: NDArray[np.bool_]
    centre: Array
    scale: Array
    ceiling: Array

    @classmethod
    def fit(cls, columns: dict[str, Column], values: Array, transform: str) -> Self:
        is_del = np.array([column.is_del for column in columns.values()])
        positive = (values > 0).all(axis=0)
        if transform == "log" and not positive.all():
            raise InputError(
                f"model.target_transform=log needs positive targets, and "
                f"'{list(columns)[positive.argmin()]}' has values of zero or less. Use auto or none."
            )
        logged = positive & {"auto": is_del, "log": True, "none": False}[transform]
        transformed = np.log(values, out=values.copy(), where=logged)
        ceiling = np.where(logged, transformed.max(axis=0) + np.log(_LOG_CEILING), np.inf)
        return cls(logged, is_del, *centre_and_scale(transformed), ceiling)

    def forward(self, values: Array) -> Array:
        return (np.log(values, out=values.copy(), where=self.logged) - self.centre) / self.scale

    def inverse(self, scaled: Array) -> Array:
        """Back in the targets' units, where a DEL is never negative."""
        values = np.minimum(scaled * self.scale + self.centre, self.ceiling)
        np.exp(values, out=values, where=self.logged)
        return np.maximum(values, np.where(self.is_del, 0.0, -np.inf))
