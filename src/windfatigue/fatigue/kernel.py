"""The compiled loops of rainflow counting. Importing this module starts Numba.

A load signal turns at random, so a branch on its values is mispredicted half the time. The hot
loops therefore always write their output, and advance its cursor by a condition.
"""

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Read-only, so that one compiled version takes writable arrays and pandas' views alike.
_VECTOR = types.Array(types.float64, 1, "C", readonly=True)
# Unsigned, since Numba checks each signed index for being negative.
_ONE = np.uint64(1)


def _can_cache() -> bool:
    """Numba refuses to cache where neither the package nor the user's home can be written."""
    try:
        njit(cache=True)(_can_cache)
    except RuntimeError:
        return False
    return True


CAN_CACHE = _can_cache()
_OPTIONS = {"cache": CAN_CACHE, "nogil": True, "error_model": "numpy"}


@njit(**_OPTIONS)
def _all_finite(signal: Floats) -> bool:
    finite = True
    for index in range(len(signal)):
        finite &= abs(signal[index]) < np.inf
    return finite


@njit(**_OPTIONS)
def _turning_points(signal: Floats) -> Floats:
    """The first sample, each peak and valley, and the last sample.

    A level step counts as falling. On a rise it then makes a cycle of no range, which does no
    harm, and telling it apart here would double the time.
    """
    points = np.empty(len(signal) + 1)
    points[0] = previous = signal[0]
    rising = signal[min(1, len(signal) - 1)] > previous
    found = _ONE
    for index in range(_ONE, np.uint64(len(signal))):
        value = signal[index]
        rises = value > previous
        points[found] = previous
        found += np.uint64(rises ^ rising)
        previous, rising = value, rises
    points[found] = previous
    return points[: found + _ONE]


@njit(**_OPTIONS)
def _sweep(points: Floats, ranges: Floats, means: Floats) -> int:
    """Take out, in place, each pair of points that its neighbours enclose; return their number.

    Taking out a pair only widens the ranges beside it, so the order does not matter and every
    pair can be judged on the points as they were before the sweep.
    """
    start, end = points[1], points[2]
    before, inner = abs(start - points[0]), abs(end - start)
    kept, found, closed_last = _ONE, np.uint64(0), False
    for index in range(np.uint64(3), np.uint64(len(points))):
        following = points[index]
        after = abs(following - end)
        closed = (inner < before) & (inner <= after)
        ranges[found] = inner
        means[found] = 0.5 * (start + end)
        found += np.uint64(closed)
        points[kept] = start
        kept += np.uint64(not (closed | closed_last))
        start, end, before, inner, closed_last = end, following, inner, after, closed
    points[kept] = start
    points[kept + np.uint64(not closed_last)] = end
    return np.int64(found)  # type: ignore[return-value]


@njit((_VECTOR,), **_OPTIONS)
def count(signal: Floats) -> tuple[Floats, Floats, int]:
    """Ranges, means, and how many are full cycles; the rest are halves. Some ranges may be zero."""
    points = _turning_points(signal)
    left, found = len(points), 0
    ranges, means = np.empty(left), np.empty(left)
    while left >= 32:
        closed = _sweep(points[:left], ranges[found:], means[found:])
        found += closed
        left -= 2 * closed
        # Deeply nested cycles, as in a beat, would take a sweep each. The stack is linear.
        if closed * 16 < left:
            break
    top = 0
    for index in range(left):
        points[top] = points[index]
        top += 1
        while top >= 4:
            start, end = points[top - 3], points[top - 2]
            inner = abs(end - start)
            if inner >= abs(start - points[top - 4]) or inner > abs(points[top - 1] - end):
                break
            ranges[found], means[found] = inner, 0.5 * (start + end)
            found += 1
            points[top - 3] = points[top - 1]
            top -= 2
    full = found
    for index in range(top - 1):
        ranges[found] = abs(points[index + 1] - points[index])
        means[found] = 0.5 * (points[index + 1] + points[index])
        found += 1
    return ranges[:found], means[:found], full


@njit(fastmath={"reassoc"}, **_OPTIONS)
def _power_sum(ranges: Floats, scale: float, exponent: float) -> float:
    total = 0.0
    if exponent != int(exponent) or exponent >= 16:
        for index in range(len(ranges)):
            total += (ranges[index] * scale) ** exponent
        return total
    # Repeated squaring, written out so that it is vectorised.
    bits = int(exponent)
    for index in range(len(ranges)):
        first = ranges[index] * scale
        second = first * first
        fourth = second * second
        low = (first if bits & 1 else 1.0) * (second if bits & 2 else 1.0)
        total += low * (fourth if bits & 4 else 1.0) * (fourth * fourth if bits & 8 else 1.0)
    return total


@njit((_VECTOR, _VECTOR, types.float64), **_OPTIONS)
def equivalent_loads(signal: Floats, exponents: Floats, neq: float) -> Floats:
    """A DEL for each exponent, with the residue as half cycles; NaN if a sample is not finite."""
    if not _all_finite(signal):
        return np.full(len(exponents), np.nan)
    loads = np.empty(len(exponents))
    ranges, _, full = count(signal)
    # The largest range is always in the residue. In units of it, no power overflows.
    largest = 1e-300
    for index in range(full, len(ranges)):
        largest = max(largest, ranges[index])
    for index in range(len(exponents)):
        damage = _power_sum(ranges[:full], 1 / largest, exponents[index])
        damage += 0.5 * _power_sum(ranges[full:], 1 / largest, exponents[index])
        loads[index] = largest * (damage / neq) ** (1 / exponents[index])
    return loads
