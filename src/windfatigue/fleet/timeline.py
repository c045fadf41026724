"""The period that is accounted for, as a slot for each row that a turbine should have."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.faults import stamps_of
from windfatigue.datasets.screening.findings import time_text
from windfatigue.datasets.screening.limits import Mask, Values
from windfatigue.errors import COUNT, InputError, counted, warn
from windfatigue.fleet.design import Design

# Of the turbines that are in memory together.
MOST_SLOTS = 50_000_000
# Up to this share of the stamps are strays, if they lie further from the rest than those span.
_STRAY_SHARE = 0.01
_LEAST_STRAY_GAP = np.timedelta64(31, "D")
_SHOWN = 1500


def days_of(stamps: NDArray[np.datetime64]) -> pd.DataFrame:
    """For each day that has any, the `first` and `last` of these stamps and their `count`."""
    stamps = np.sort(stamps[~np.isnat(stamps)])
    days, at, count = np.unique(stamps.astype("M8[D]"), return_index=True, return_counts=True)
    return pd.DataFrame({"first": stamps[at], "last": stamps[at + count - 1], "count": count}, days)


@dataclass(frozen=True)
class Timeline:
    """All turbines share it. Without timestamps, each of a turbine's rows is a slot."""

    # Seconds in a slot, how many there are, and when each begins, in UTC.
    period: float
    length: int
    times: NDArray[np.datetime64] | None = None

    @classmethod
    def of(
        cls,
        name: str,
        turbines: Sequence[pd.DataFrame],
        period: float,
        span: tuple[date | None, date | None],
        together: int,
    ) -> Self:
        """From each turbine's `days_of`. `span` is the first and the last day, where given."""
        days = pd.concat(turbines).groupby(level=0)
        if not days.ngroups:
            raise InputError(f"{name} has no row with both a time and a turbine. Check it.")
        fleet = days.agg({"first": "min", "last": "max", "count": "max"})
        (start, end), step = span, _step(period)
        first, last, before, after = _without_strays(fleet)
        if strays := before * (not start) + after * (not end):
            warn(
                f"{strays:,} stamps lie far from all others, which run from {time_text(first)} to "
                f"{time_text(last)}, and were left out. If they are right, give --start and --end."
            )
        begin = -((first - np.datetime64(start)) // step) if start else 0
        stop = round((last - first) / step) + 1
        if end:
            stop = -int((first - np.datetime64(end) - np.timedelta64(1, "D")) // step)
        if stop <= begin:
            raise InputError(
                f"No time is left between the period's start and end. {name} runs from "
                f"{time_text(first)} to {time_text(last)}; check the dates."
            )
        if (stop - begin) * together > MOST_SLOTS:
            raise InputError(
                f"{name} spans {stop - begin:,} periods of {period:g} s for {together:,} turbines "
                f"at a time, and the limit is {MOST_SLOTS:,}. Narrow it with --start and --end."
            )
        return cls(period, int(stop - begin), first + step * np.arange(begin, stop))

    @property
    def end(self) -> np.datetime64:
        assert self.times is not None
        return self.times[-1] + _step(self.period)

    @cached_property
    def days(self) -> tuple[NDArray[np.datetime64], NDArray[np.intp]]:
        """The UTC days, and each slot's position among them."""
        assert self.times is not None
        return np.unique(self.times.astype("datetime64[D]"), return_inverse=True)

    @property
    def shown(self) -> NDArray[np.intp]:
        """Enough slots for a plot."""
        return np.unique(np.linspace(0, self.length - 1, _SHOWN).astype(np.intp))

    def first_slot(self, turbine: str, design: Design) -> int:
        """A turbine's time counts from its commissioning."""
        if self.times is None or not (since := design.commissioning_of(turbine)):
            return 0
        if self.times[-1] < np.datetime64(since):
            raise InputError(
                f"{turbine} is said to be commissioned on {since}, after the period's end, "
                f"{time_text(self.times[-1])}. Correct the date."
            )
        return int(np.searchsorted(self.times, np.datetime64(since, "us")))

    def place(self, rows: Dataset, first: int) -> tuple[Dataset, NDArray[np.intp], Mask]:
        """Those of a turbine's rows that count, in order; their slots; the slots that count."""
        every = np.arange(self.length)
        if self.times is None:
            return rows, every[: len(rows)], every < len(rows)
        slots = np.round((stamps_of(rows) - self.times[0]) / _step(self.period))
        if unplaced := int(np.isnan(slots).sum()):
            text = f"{COUNT} rows have no time or no turbine, and were left out."
            warn(counted(text, unplaced))
        if early := int(((slots >= 0) & (slots < first)).sum()):
            text = f"{COUNT} rows are from before their turbine's commissioning, and do not count."
            warn(counted(text, early))
        kept = np.flatnonzero((slots >= first) & (slots < self.length))
        if len(kept) < len(rows) or (np.diff(slots) <= 0).any():
            once = np.unique(slots[kept], return_index=True)[1]
            if repeats := len(kept) - len(once):
                text = f"{COUNT} rows repeat a turbine's period. Only the first of each counts."
                warn(counted(text, repeats))
            rows, slots = rows.take(kept[once]), slots[kept[once]]
        return rows, slots.astype(np.intp), every >= first

    def spread(self, slots: NDArray[np.intp], values: Values | Mask) -> Values:
        """A value for each row, as one for each slot, with NaN where there is no row."""
        placed = np.full(self.length, np.nan)
        placed[slots] = values
        return placed


def _step(period: float) -> np.timedelta64:
    return np.timedelta64(round(period * 1e6), "us")


def _without_strays(days: pd.DataFrame) -> tuple[np.datetime64, np.datetime64, int, int]:
    """The first and last stamp, and how many lie before and after them.

    A logger's clock at 1970 must not add decades to fill.
    """
    first, last = (days[end].to_numpy("datetime64[us]") for end in ("first", "last"))
    counts = days["count"].to_numpy()
    few = int(_STRAY_SHARE * counts.sum())
    low, high = np.searchsorted(counts.cumsum(), [few, counts.sum() - 1 - few], "right")
    far = np.flatnonzero(first[1:] - last[:-1] > max(last[high] - first[low], _LEAST_STRAY_GAP))
    begin, end = max(far[far < low], default=-1) + 1, min(far[far >= high], default=len(days) - 1)
    return first[begin], last[end], int(counts[:begin].sum()), int(counts[end + 1 :].sum())
