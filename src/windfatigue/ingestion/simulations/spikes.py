"""Single samples that a gauge or its logger got wrong."""

from itertools import pairwise
from statistics import median

import numpy as np
from numpy.typing import NDArray

from windfatigue.formats.record_file import Floats

# A spike leaves both its neighbours by this many times the median step within `_AROUND` samples,
# by this many times the step that 95 % stay under, and by this share of the signal's usual range.
_LOCAL, _OVERALL, _SHARE = 8, 4, 0.3
_AROUND = 8
_FEWEST_SAMPLES = 50


def find_spikes(values: Floats) -> NDArray[np.intp]:
    """Their positions. They are looked for only if one is the highest or the lowest sample."""
    inner = values[1:-1]
    if len(values) < _FEWEST_SAMPLES or not (
        _stands_out(values, int(inner.argmax()) + 1) or _stands_out(values, int(inner.argmin()) + 1)
    ):
        return np.empty(0, np.intp)
    steps = np.diff(values)
    sizes = np.abs(steps)
    leaps = np.where((steps[:-1] > 0) != (steps[1:] > 0), np.minimum(sizes[:-1], sizes[1:]), 0.0)
    low, high = np.percentile(values, [2.5, 97.5])
    # A signal at rest flickers by its last digit.
    usual = np.percentile(sizes, 95) or 0.01 * abs(high)
    found = np.flatnonzero(leaps > max(_OVERALL * usual, _SHARE * (high - low))) + 1
    return np.array([at for at in found.tolist() if _stands_out(values, at)], np.intp)


def _stands_out(values: Floats, at: int) -> bool:
    """And the signal then goes on from where it was, as it does not after a real impact."""
    first = max(at - _AROUND, 0)
    near = values[first : at + _AROUND + 1].tolist()
    before, value, after = near[at - first - 1 : at - first + 2]
    leap = min(abs(value - before), abs(value - after))
    if leap <= 2 * abs(after - before):
        return False
    return bool(leap > _LOCAL * median(abs(b - a) for a, b in pairwise(near)))
