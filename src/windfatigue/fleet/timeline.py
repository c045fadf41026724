"""The period that is accounted for, as a slot for each row that each turbine should have."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.screening.faults import is_timed, stamps_of
from windfatigue.datasets.screening.findings import time_text
from windfatigue.datasets.screening.limits import Mask, Values
from windfatigue.errors import InputError, warn
from windfatigue.fleet.design import Design

MOST_SLOTS = 50_000_000
# Up to this share of the stamps are strays, if they lie further from the rest than those span.
_STRAY_SHARE = 0.01
_LEAST_STRAY_GAP = np.timedelta64(31, "D")


@dataclass(frozen=True)
class Timeline:
    """Arrays "on the timeline" are [turbine, slot]. Without timestamps, each row is a slot."""

    turbines: list[str]
    # Seconds in a slot, and when each begins, in UTC.
    period: float
    times: NDArray[np.datetime64] | None
    # The slots that count: those since the turbine was commissioned.
    counted: Mask
    # The place of each row.
    codes: NDArray[np.intp]
    slots: NDArray[np.intp]

    @classmethod
    def of(
        cls, rows: Dataset, period: float, start: date | None, end: date | None, design: Design
    ) -> tuple[Self, Dataset]:
        """The timeline and its rows, in the order of turbine and time. `end` is the last day."""
        if not is_timed(rows):
            if start or end or design.commissioned:
                raise InputError(f"{rows.name} has no timestamps, so no date can apply to it.")
            warn(
                f"{rows.name} has no timestamps. Each row counts as {period:g} s, and neither "
                "missing rows nor drift can be seen."
            )
            codes, turbines = pd.factorize(rows.table[TURBINE], sort=True)
            order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
            counted = np.arange(counts.max()) < counts[:, None]
            timeline = cls(list(turbines), period, None, counted, *np.nonzero(counted))
            return timeline, rows.take(order)
        if (unplaced := np.isnat(stamps_of(rows)) | (rows.table[TURBINE] == "").to_numpy()).any():
            warn(f"{unplaced.sum():,} rows have no time or no turbine, and were left out.")
            rows = rows.take(~unplaced)
        codes, turbines = pd.factorize(rows.table[TURBINE], sort=True)
        times = _slot_times(rows, period, start, end, len(turbines))
        slots = np.round((stamps_of(rows) - times[0]) / _step(period)).astype(np.intp)
        counted = np.ones((len(turbines), len(times)), bool)
        for code, turbine in enumerate(turbines):
            if since := design.commissioning_of(turbine):
                counted[code] = times >= np.datetime64(since)
                if not counted[code].any():
                    raise InputError(
                        f"{turbine} is said to be commissioned on {since}, after the period's end, "
                        f"{time_text(times[-1])}. Correct the date."
                    )
        inside = np.flatnonzero((slots >= 0) & (slots < len(times)))
        if early := int((~(running := counted[codes[inside], slots[inside]])).sum()):
            warn(f"{early:,} rows are from before their turbine's commissioning, and do not count.")
        inside = inside[running]
        if not len(inside):
            raise InputError(f"{rows.name} has no row in the period asked for. Check the dates.")
        kept = inside[np.unique(codes[inside] * len(times) + slots[inside], return_index=True)[1]]
        if repeats := len(inside) - len(kept):
            warn(f"{repeats:,} rows repeat a turbine's period. Only the first of each counts.")
        timeline = cls(list(turbines), period, times, counted, codes[kept], slots[kept])
        return timeline, rows.take(kept)

    @property
    def seconds(self) -> Values:
        """For each turbine, the time accounted for."""
        return self.counted.sum(axis=1) * self.period

    @property
    def end(self) -> np.datetime64:
        assert self.times is not None
        return self.times[-1] + _step(self.period)

    def rows_of(self, code: int) -> NDArray[np.intp]:
        return np.arange(*np.searchsorted(self.codes, [code, code + 1]))

    def spread(self, values: Values | Mask) -> Values:
        """A value for each row, on the timeline, with NaN where there is no row."""
        placed = np.full(self.counted.shape, np.nan)
        placed[self.codes, self.slots] = values
        return placed

    def fleet_median(self, values: Values) -> Values:
        """For each row, the median over the turbines at that time."""
        return pd.Series(values).groupby(self.slots).transform("median").to_numpy()

    def fleet_angle(self, radians: Values) -> Values:
        return np.arctan2(self.fleet_median(np.sin(radians)), self.fleet_median(np.cos(radians)))


def _step(period: float) -> np.timedelta64:
    return np.timedelta64(round(period * 1e6), "us")


def _slot_times(
    rows: Dataset, period: float, start: date | None, end: date | None, turbines: int
) -> NDArray[np.datetime64]:
    if not len(rows):
        raise InputError(f"{rows.name} has no row with both a time and a turbine. Check it.")
    stamps, step = np.unique(stamps_of(rows)), _step(period)
    first, last = _without_strays(stamps)
    if strays := int((stamps < first).sum() * (not start) + (stamps > last).sum() * (not end)):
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
            f"No time is left between the period's start and end. {rows.name} runs from "
            f"{time_text(first)} to {time_text(last)}; check the dates."
        )
    if (stop - begin) * turbines > MOST_SLOTS:
        raise InputError(
            f"{rows.name} spans {stop - begin:,} periods of {period:g} s for {turbines:,} "
            f"turbines, and the limit is {MOST_SLOTS:,} in all. Narrow it with --start and --end."
        )
    return first + step * np.arange(begin, stop)


def _without_strays(stamps: NDArray[np.datetime64]) -> tuple[np.datetime64, np.datetime64]:
    """A logger's clock at 1970 must not add decades to fill."""
    few = int(_STRAY_SHARE * len(stamps))
    low, high = few, len(stamps) - 1 - few
    far = np.flatnonzero(np.diff(stamps) > max(stamps[high] - stamps[low], _LEAST_STRAY_GAP))
    return stamps[max(far[far < low], default=-1) + 1], stamps[min(far[far >= high], default=-1)]
