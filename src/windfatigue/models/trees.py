"""A stored booster's trees as arrays, and a compiled walk down them.

It gives XGBoost's own numbers, to the bit. It takes half of XGBoost's time, and Numba starts in a
third of the time that importing XGBoost takes.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
# Unsigned, since Numba checks each signed index for being negative.
Places = NDArray[np.uint32]

# So many rows descend a level together, so that none waits for its own last step.
_BLOCK = 64


class Trees(NamedTuple):
    """A row goes to a node's left child, or to the node after that if it reaches the threshold.

    A leaf is its own child, and its threshold is infinite. The other arrays are [node].
    """

    depth: int
    roots: Places
    lefts: Places
    features: Places
    thresholds: Singles
    values: Singles

    @classmethod
    def read(cls, stored: bytes) -> Self | None:
        """From XGBoost's UBJSON, for a base score of 0. None if that is laid out otherwise."""
        keys = (b"left_children", b"right_children", b"split_indices", b"split_conditions")
        arrays = [_arrays(stored, key) for key in keys]
        sizes = [len(tree) for tree in arrays[0]]
        if not sizes or any([len(tree) for tree in each] != sizes for each in arrays):
            return None
        lefts, rights, features, values = map(np.concatenate, arrays)
        leaf, roots = lefts < 0, np.cumsum(sizes) - sizes
        if (rights != lefts + 1)[~leaf].any():
            return None
        lefts = np.where(leaf, np.arange(len(lefts)), lefts + roots.repeat(sizes))
        depth, level = 0, roots
        while len(level := lefts[level[~leaf[level]]]):
            depth, level = depth + 1, np.append(level, level + 1)
        lefts, features = np.array([lefts, features * ~leaf], np.uint32)
        thresholds, values = np.array([np.where(leaf, np.inf, values), values], np.float32)
        return cls(depth, roots.astype(np.uint32), lefts, features, thresholds, values)

    def __call__(self, table: Singles) -> Singles:
        """The sum of each row's leaves. [row, feature] must be finite, and in C's order."""
        if self.features.max() >= table.shape[1]:
            raise ValueError("The trees split on more features than the table has.")
        return _compiled()(table, *self)


def _arrays(stored: bytes, key: bytes) -> list[NDArray[Any]]:
    """In UBJSON, a key is followed by its array's type and length, and then by its numbers."""
    types = {b"l": ">i4", b"d": ">f4"}
    return [
        np.frombuffer(stored, types[head[1]], int.from_bytes(head[2]), head.end())
        for head in re.finditer(key + rb"\[\$([ld])#L(.{8})", stored, re.DOTALL)
    ]


@cache
def _compiled() -> Callable[..., Singles]:
    from numba import njit

    try:
        return njit(cache=True, nogil=True)(_walk)
    except RuntimeError:  # there is nowhere to keep the compiled code
        return njit(nogil=True)(_walk)


def _walk(
    table: Singles,
    depth: int,
    roots: Places,
    lefts: Places,
    features: Places,
    thresholds: Singles,
    values: Singles,
) -> Singles:
    sums, nodes = np.zeros(len(table), np.float32), np.empty(_BLOCK, np.uint32)
    for start in range(0, len(table), _BLOCK):
        rows, own = table[start : start + _BLOCK], sums[start : start + _BLOCK]
        for root in roots:
            nodes[:] = root
            for _ in range(depth):
                for row in range(np.uint64(len(rows))):
                    node = nodes[row]
                    goes_right = rows[row, features[node]] >= thresholds[node]
                    nodes[row] = lefts[node] + np.uint32(goes_right)
            for row in range(np.uint64(len(rows))):
                own[row] += values[nodes[row]]
    return sums
