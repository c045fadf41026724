"""A piecewise-linear basis for small additive models that stay level beyond their data."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.models.scaling import Array

# The basis of so many rows stays in the processor's cache.
_CHUNK_ROWS = 1024


@dataclass(frozen=True)
class Ramps:
    """Each ramp rises from 0 to 1 between two neighbouring knots of one column.

    A ridge penalty on their weights is a penalty on the fitted function's steps.
    """

    columns: NDArray[np.intp]
    starts: Array
    slopes: Array

    @classmethod
    def between(cls, knots: Array) -> Self:
        """From rising knots as [knot, column]. Knots that coincide give no ramp."""
        widths = np.diff(knots, axis=0).T
        columns, steps = np.nonzero(widths > 1e-6 * widths.sum(axis=1, keepdims=True) + 1e-12)
        return cls(columns, knots[steps, columns], 1 / widths[columns, steps])

    def __call__(self, values: Array) -> Array:
        """[row, column] to [row, ramp]."""
        basis = np.ascontiguousarray(values.T)[self.columns]
        basis -= self.starts[:, None]
        basis *= self.slopes[:, None]
        return basis.clip(0, 1, out=basis).T

    def weighted(self, values: Array, weights: Array) -> Array:
        """`self(values) @ weights`, without holding the whole basis."""
        sums = np.empty((len(values), *weights.shape[1:]))
        for start in range(0, len(values), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            sums[rows] = self(values[rows]) @ weights
        return sums
