"""The unbroken stretches of a dataset of instants, and what is computed within each."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.histories.resampling import Floats, upsampled
from windfatigue.datasets.schema import RECORD, TIME
from windfatigue.fatigue.equivalent_load import damage_equivalent_load


@dataclass(frozen=True)
class Segments:
    """Segment k is the rows from `bounds[k]` up to `bounds[k + 1]`."""

    bounds: NDArray[np.intp]
    rate: float

    @classmethod
    def of(cls, rows: Dataset) -> Self:
        """A segment ends with its record, or where an instant is not among the rows."""
        assert rows.schema.history is not None
        rate = rows.schema.history.rate
        steps = np.diff(rows.table[TIME].to_numpy()) * rate
        breaks = (np.abs(steps - 1) > 0.25) | (np.diff(pd.factorize(rows.table[RECORD])[0]) != 0)
        return cls(np.unique([0, *(np.flatnonzero(breaks) + 1), len(rows)]), rate)

    @property
    def slices(self) -> list[slice]:
        return [slice(start, end) for start, end in pairwise(self.bounds.tolist())]

    def reach(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """For each row, how many rows of its segment come before it, and after it."""
        lengths, rows = np.diff(self.bounds), np.arange(self.bounds[-1])
        before = rows - np.repeat(self.bounds[:-1], lengths)
        return before, np.repeat(lengths, lengths) - before - 1

    def smoothed(self, values: Floats, seconds: float, causal: bool) -> Floats:
        """A moving mean of [row, column] about each row, or up to it, within its segment."""
        before, after = self.reach()
        width = max(1, round(seconds * self.rate))
        rows = np.arange(len(values))
        first = rows - np.minimum(before, width if causal else width // 2)
        last = rows + 1 + (0 if causal else np.minimum(after, width // 2))
        sums = np.vstack([np.zeros((1, values.shape[1])), np.cumsum(values, axis=0)])
        return (sums[last] - sums[first]) / (last - first)[:, None]

    def equivalent_load(self, values: Floats, exponent: float) -> float:
        """The DEL at one equivalent cycle a second, with each segment counted apart."""
        seconds = len(values) / self.rate
        parts = (upsampled(values[rows]) for rows in self.slices if rows.stop - rows.start > 1)
        damage = sum(damage_equivalent_load(part, exponent, seconds) ** exponent for part in parts)
        return float(damage ** (1 / exponent))
