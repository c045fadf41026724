"""A slow function at millions of points, from its values at the nodes around them."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from windfatigue.datasets.screening.limits import Values


class Lattice:
    """A grid whose nodes are worked out when a point first needs them, and then kept.

    Each cell is cut into simplices, so a point takes one node more than there are axes.
    """

    def __init__(self, function: Callable[[Values], Values], axes: Sequence[Values]) -> None:
        """`function` takes [node, axis] and gives [node, output]. Each axis rises."""
        self._function, self._axes = function, axes
        self._shape = tuple(map(len, axes))
        self._strides = np.cumprod((1, *self._shape[:0:-1]))[::-1]
        # The flat index of each row of `values`.
        self._keys = pd.Index([], dtype=np.intp)
        self.values = np.empty((0, 0), np.float32)

    def weights(self, points: Sequence[Values]) -> csr_array:
        """[point, row of `values`], which it may extend. The points broadcast together."""
        first: Any = 0
        parts, steps = [], []
        for values, axis, stride in zip(points, self._axes, self._strides, strict=True):
            place = np.interp(values, axis, np.arange(len(axis)))
            cell = place.astype(np.intp)
            first = first + stride * cell
            if (part := (place - cell).astype(np.float32)).any():
                parts.append(part)
                steps.append(stride * (part > 0))
        # From the cell's first node, a simplex goes along each axis, with the largest part first.
        for start in range(len(parts) - 1, 0, -1):
            for at in range(start):
                (one, other), (a, b) = parts[at : at + 2], steps[at : at + 2]
                parts[at : at + 2] = np.maximum(one, other), np.minimum(one, other)
                swap = (other > one) * (b - a)
                steps[at : at + 2] = a + swap, b - swap
        keys = np.stack(list(accumulate(steps, initial=first)), axis=-1).ravel()
        ends: Any = pairwise([np.ones(first.shape, np.float32), *parts, 0])
        shares = np.stack(np.broadcast_arrays(*(a - b for a, b in ends)), axis=-1).ravel()
        rows, needed = pd.factorize(keys)
        if len(new := needed[self._keys.get_indexer(pd.Index(needed)) < 0]):
            indices = np.unravel_index(new, self._shape)
            nodes = np.column_stack([a[i] for a, i in zip(self._axes, indices, strict=True)])
            found, known = self._function(nodes).astype(np.float32), len(self.values)
            self.values = np.vstack([self.values, found]) if known else found
            self._keys = self._keys.append(pd.Index(new))
        rows = self._keys.get_indexer(pd.Index(needed)).astype(np.int32)[rows]
        starts = np.arange(0, len(keys) + 1, len(parts) + 1, dtype=np.int32)
        return csr_array((shares, rows, starts), (first.size, len(self.values)))
