"""The count of `kernel` for several signals at once, in plain NumPy.

It is some times slower for each sample. But starting Numba takes as long as this takes for a few
thousand outputs, so it suits a command that counts and then ends.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from windfatigue.fatigue.equivalent_load import damage_equivalent_load

Floats = NDArray[np.float64]

# Loads take ten to twenty. Deeply nested cycles, as in a long beat, take one each.
_SWEEPS = 500
# Ends each signal's points. No range beside it compares as smaller or larger, so none closes.
_END = np.array([np.nan])


def equivalent_loads(
    signals: Sequence[Floats], exponents: Sequence[Sequence[float]], neqs: Sequence[float]
) -> list[list[float]]:
    """For each finite signal, a DEL for each of its exponents, with the residue as half cycles."""
    if (cycles := _count(signals)) is None:
        requests = zip(signals, exponents, neqs, strict=True)
        return [damage_equivalent_load(*request).tolist() for request in requests]
    ranges, counts, owners = cycles
    # In units of each signal's largest range, no power overflows.
    largest = np.full(len(signals), 1e-300)
    half = counts < 1  # The largest is never enclosed.
    np.maximum.at(largest, owners[half], ranges[half])
    ranges /= largest[owners]
    columns = []
    for position in range(max(map(len, exponents))):
        m = np.array([own[min(position, len(own) - 1)] for own in exponents], np.float64)
        damage = np.bincount(owners, counts * ranges ** m[owners], len(signals))
        columns.append(largest * (damage / neqs) ** (1 / m))
    rows = np.transpose(columns).tolist()
    return [row[: len(own)] for row, own in zip(rows, exponents, strict=True)]


def _count(signals: Sequence[Floats]) -> tuple[Floats, Floats, NDArray[np.intp]] | None:
    """Each cycle's range, count and signal; None if the sweeps do not finish.

    A sweep takes out every pair of points that its neighbours enclose, as in `kernel`.
    """
    turns = [_turning_points(signal) for signal in signals]
    points = np.concatenate([part for own in turns for part in (own, _END)])
    owners = np.arange(len(turns)).repeat([len(own) + 1 for own in turns])
    found_ranges, found_owners = [], []
    for _ in range(_SWEEPS):
        steps = np.abs(points[1:] - points[:-1])
        inner = steps[1:-1]
        closes = (inner < steps[:-2]) & (inner <= steps[2:])
        (closed,) = closes.nonzero()
        if not len(closed):
            break
        found_ranges.append(inner.take(closed))
        found_owners.append(owners[1:].take(closed))
        taken = np.zeros(len(points), bool)
        taken[1:-2] = closes
        taken[2:-1] |= closes
        (kept,) = (~taken).nonzero()
        points, owners = points.take(kept), owners.take(kept)
    else:
        return None
    (residue,) = (steps > 0).nonzero()
    ranges = np.concatenate([steps[residue], *found_ranges])
    counts = np.ones(len(ranges))
    counts[: len(residue)] = 0.5
    return ranges, counts, np.concatenate([owners[residue], *found_owners])


def _turning_points(signal: Floats) -> Floats:
    """The first sample, each peak and valley, and the last. A level step counts as falling."""
    rises = signal[1:] > signal[:-1]
    turns = np.empty(len(signal), bool)
    turns[0] = turns[-1] = True
    np.not_equal(rises[1:], rises[:-1], out=turns[1:-1])
    return signal.take(turns.nonzero()[0])
