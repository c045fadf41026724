"""A slow function at millions of points, from its values at the nodes around them."""

from collections.abc import Callable, Sequence

import numpy as np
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
        # One more than the node's row in `values`, or 0.
        self._rows = np.zeros(np.prod(self._shape), np.int32)
        self.values = np.empty((0, 0))

    def weights(self, points: Sequence[Values]) -> csr_array:
        """[point, row of `values`], which it may extend. The points broadcast together."""
        moving = [at for at, size in enumerate(self._shape) if size > 1]
        along = [np.interp(points[at], self._axes[at], np.arange(self._shape[at])) for at in moving]
        places = np.stack(np.broadcast_arrays(*along), axis=-1).reshape(-1, len(moving))
        cells = places.astype(np.intp)
        places -= cells
        order = np.argsort(-places, axis=1)
        shares = -np.diff(np.take_along_axis(places, order, 1), prepend=1, append=0)
        strides = self._strides[moving]
        keys = np.column_stack([cells @ strides, strides[order]]).cumsum(axis=1)
        used = shares > 1e-9
        keys = keys[used]
        if len(new := np.unique(keys[self._rows[keys] == 0])):
            indices = np.unravel_index(new, self._shape)
            nodes = np.column_stack([a[i] for a, i in zip(self._axes, indices, strict=True)])
            found, known = self._function(nodes), len(self.values)
            self.values = np.vstack([self.values, found]) if known else found
            self._rows[new] = known + 1 + np.arange(len(new))
        starts = np.r_[0, used.sum(axis=1).cumsum()]
        shape = len(places), len(self.values)
        return csr_array((shares[used], self._rows[keys] - 1, starts), shape)
