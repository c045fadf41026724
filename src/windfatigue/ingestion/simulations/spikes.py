"""Single samples that a gauge or its logger got wrong."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from windfatigue.formats.record_file import Floats

# A spike leaves both its neighbours by this many times the median step within `_AROUND` samples,
# by this many times the step that 95 % stay under, and by this share of the signal's usual range.
_LOCAL, _OVERALL, _SHARE = 8, 4, 0.3
_AROUND = 8
_FEWEST_SAMPLES = 50
_NONE = np.empty(0, np.intp)


def find_spikes(values: Floats) -> NDArray[np.intp]:
    """Their positions. They are looked for only if one is the highest or the lowest sample."""
    if len(values) < _FEWEST_SAMPLES:
        return _NONE
    inner = values[1:-1]
    top, bottom = int(inner.argmax()) + 1, int(inner.argmin()) + 1
    # This quick look spares nearly every channel the rest.
    least = 0.05 * (values.item(top) - values.item(bottom))
    if not (_stands_out(values, top, least) or _stands_out(values, bottom, least)):
        return _NONE
    if not np.isfinite(values).all():  # which is refused later
        return _NONE
    steps = np.diff(values)
    sizes = np.abs(steps)
    leaps = np.where((steps[:-1] > 0) != (steps[1:] > 0), np.minimum(sizes[:-1], sizes[1:]), 0.0)
    low, high = np.percentile(values, [2.5, 97.5])
    # A signal at rest flickers by its last digit.
    usual = np.percentile(sizes, 95) or 0.01 * abs(high)
    found = np.flatnonzero(leaps > max(_OVERALL * usual, _SHARE * (high - low))) + 1
    return np.array([at for at in found.tolist() if _stands_out(values, at)], np.intp)


def _stands_out(values: Floats, at: int, least: float = 0.0) -> bool:
    """And the signal then goes on from where it was, as it does not after a real impact."""
    before, value, after = values[at - 1 : at + 2].tolist()
    leap = min(abs(value - before), abs(value - after))
    if not leap > max(least, 2 * abs(after - before)):
        return False
    near = values[max(at - _AROUND, 0) : at + _AROUND + 1].tolist()
    steps = sorted([abs(b - a) for a, b in pairwise(near)])
    return bool(leap > _LOCAL * steps[len(steps) // 2])
