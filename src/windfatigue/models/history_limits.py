"""What a sensor's domain holds beside the inputs' slow means: their course, and the loads."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.time_histories import Segments
from windfatigue.models.scaling import Array

# A limit is this many times what nearly all the fitted rows stay within.
_SLACK = 2.0
_NEARLY_ALL = 0.98
# However strange the validation rows were, more leverage than this is extrapolation.
_MOST_LEVERAGE = 30.0
# How far a prediction may pass the fitted loads, as a share of their range.
_MARGIN = 0.1
# Seconds. A shorter rest is never a fault. A signal that rests for the longer may do so for ever.
_SHORT_REST, _LONG_REST = 4.0, 60.0
# A row may rest as long as any region allows of which it has this share.
_SOME_SHARE = 0.1


@dataclass(frozen=True)
class Limits:
    CAUSES: ClassVar = ("the inputs' course over the window", "loads beyond those fitted on")

    # [feature]: the largest change between two samples, and the largest that counts as none.
    step: Array
    still: Array
    # [region, feature]: the most seconds for which it may keep one value.
    rest: Array
    # [target], standardised.
    low: Array
    high: Array
    leverage: float

    @classmethod
    def fit(
        cls, table: Array, segments: Segments, shares: Array, targets: Array, leverage: Array
    ) -> Self:
        """`leverage` is that of held-out rows, where there are any."""
        changes, still = _changes(table, segments), 1e-9 * np.abs(table).max(axis=0)
        rests, regions = _rests(changes, still, segments.rate, False), shares.argmax(axis=1)
        rest = np.full((shares.shape[1], table.shape[1]), np.inf)
        for region in np.unique(regions):
            usual = np.quantile(rests[regions == region], _NEARLY_ALL, axis=0)
            longest = np.fmax(_SLACK * usual, _SHORT_REST)
            rest[region] = np.where(usual < _LONG_REST, longest, np.inf)
        step = _SLACK * np.nanquantile(changes, 0.9999, axis=0) + still
        margin = _MARGIN * np.ptp(targets, axis=0) + 1e-6
        most = min(_SLACK * float(np.quantile(leverage, _NEARLY_ALL)), _MOST_LEVERAGE)
        return cls(step, still, rest, targets.min(0) - margin, targets.max(0) + margin, most)

    def faults(
        self, table: Array, segments: Segments, shares: Array, causal: bool
    ) -> NDArray[np.bool_]:
        """[row, feature]: whether it steps or is frozen."""
        changes = _changes(table, segments)
        rests = _rests(changes, self.still, segments.rate, causal)
        longest = np.where(shares[:, :, None] > _SOME_SHARE, self.rest, 0).max(axis=1)
        return (changes > self.step) | (rests > longest)

    def beyond(self, loads: Array, leverage: Array) -> NDArray[np.bool_]:
        """[row, cause], in the order of `CAUSES`."""
        outside = ((loads < self.low) | (loads > self.high)).any(axis=1)
        return np.column_stack([~(leverage <= self.leverage), outside])


def _changes(table: Array, segments: Segments) -> Array:
    """The size of each value's change from the sample before; NaN where a segment starts."""
    changes = np.abs(np.diff(table, axis=0, prepend=np.nan))
    changes[segments.bounds[:-1]] = np.nan
    return changes


def _rests(changes: Array, still: Array, rate: float, causal: bool) -> Array:
    """The seconds for which each value stays as it is: in all, or so far if `causal`."""
    rests = np.empty_like(changes)
    for feature, moved in enumerate(~(changes <= still).T):
        runs = np.cumsum(moved) - 1
        so_far = np.arange(len(runs)) - np.flatnonzero(moved)[runs]
        rests[:, feature] = so_far if causal else np.bincount(runs)[runs] - 1
    return rests / rate
