"""Time histories at one rate: resampling, unbroken segments and operating regions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import RECORD, TIME
from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.settings import Settings

Floats = NDArray[np.float64]

# A step this many times a channel's usual one is a gap.
_GAP = 1.75
# The low-pass filter: a Kaiser-windowed sinc that reaches this many output samples either way. It
# keeps up to 0.35 of the output rate, and is 55 dB down from 0.53 of it.
REACH = 10
_CUTOFF = 0.44
_KAISER_BETA = 5.2
_SLACK = 1e-3
_UPSAMPLING = 4


def resample(time: Floats, values: Floats, grid: Floats, rate: float, angle: bool) -> Floats:
    """`values`, which may hold NaN, at `grid`; NaN wherever they do not cover it.

    A faster channel is low-pass filtered, without delay, and a slower one is interpolated.
    `grid` rises in multiples of 1/`rate`. An `angle` is in degrees, and wraps.
    """
    known = np.isfinite(values)
    time, values = time[known], values[known]
    if (repeated := np.diff(time, prepend=-np.inf) == 0).any():
        time, values = time[~repeated], values[~repeated]
    result = np.full(len(grid), np.nan)
    if len(time) < 2:
        return result
    # A mean of the ordinary steps, as stamps with few digits make single steps uneven.
    steps = np.diff(time)
    step = float(steps[steps <= _GAP * np.median(steps)].mean())
    ends = [0, *(np.flatnonzero(steps > _GAP * step) + 1), len(time)]
    for run in map(slice, ends[:-1], ends[1:]):
        slack = _SLACK * min(step, 1 / rate)
        first, last = np.searchsorted(grid, [time[run][0] - slack, time[run][-1] + slack])
        if first == last:
            continue
        signal = np.unwrap(values[run], period=360) if angle else values[run]
        factor = math.ceil(1 / (step * rate) - 0.02)
        if factor > 1 and last - first > 1:
            result[first:last] = _filtered(time[run], signal, grid[first:last], rate, factor)
        else:
            result[first:last] = np.interp(grid[first:last], time[run], signal)
    return result % 360 if angle else result


def upsampled(values: Floats) -> Floats:
    """Band-limited, so that the peaks between samples are there for counting cycles."""
    if len(values) < 2:
        return values
    offsets = np.arange(-REACH, REACH + 1)
    padded = np.pad(values, REACH, mode="reflect", reflect_type="odd")
    phases = []
    for phase in np.arange(_UPSAMPLING) / _UPSAMPLING:
        taps = np.sinc(offsets - phase) * _kaiser((offsets - phase) / (REACH + 1))
        phases.append(np.correlate(padded, taps / taps.sum(), "valid"))
    return np.stack(phases, axis=1).ravel()[: 1 - _UPSAMPLING]


def _filtered(time: Floats, values: Floats, grid: Floats, rate: float, factor: int) -> Floats:
    if not np.ptp(values):
        return np.full(len(grid), values[0])
    fine = grid[0] + np.arange((len(grid) - 1) * factor + 1) / (rate * factor)
    start = int(np.searchsorted(time, fine[0] - _SLACK / (rate * factor)))
    own = time[start : start + len(fine)]
    if len(own) == len(fine) and np.abs(own - fine).max() < 0.02 / (rate * factor):
        signal = values[start : start + len(fine)]
    else:
        # Straight lines between samples would damp whatever is not slow.
        from scipy.interpolate import CubicSpline

        signal = CubicSpline(time, values)(fine)
    offsets = np.arange(-REACH * factor, REACH * factor + 1) / factor
    taps = np.sinc(2 * _CUTOFF * offsets) * _kaiser(offsets / REACH)
    padded = np.pad(signal, REACH * factor, mode="reflect", reflect_type="odd")
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(taps))[::factor]
    return np.einsum("ij,j->i", windows, taps / taps.sum())


def _kaiser(position: Floats) -> Floats:
    return np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - position**2, 0)))


@dataclass(frozen=True)
class Segments:
    """Segment k is the rows from `bounds[k]` up to `bounds[k + 1]`."""

    bounds: NDArray[np.intp]
    rate: float

    @classmethod
    def of(cls, rows: Dataset) -> Self:
        """A segment ends with its record, or where a sample is not among the rows."""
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


REGIONS = ("idling", "below_rated", "above_rated")
# Seconds. Two moving means of this length turn a step into a smooth S.
_BLEND = 8.0


class Regions(Settings):
    """The levels, taken from the training rows, at which one region gives way to the next."""

    full_power: float | None = None
    full_speed: float | None = None
    fine_pitch: float | None = None

    @classmethod
    def fit(cls, signals: Mapping[str, Floats]) -> Self:
        """`signals` are by role. Without power or rotor speed, all is one region."""
        power, speed = (signals.get(role) for role in ("power", "rotor_speed"))
        levels = cls(
            full_power=None if power is None else float(np.quantile(power, 0.99)),
            full_speed=None if speed is None else float(np.quantile(speed, 0.99)),
        )
        if (pitch := signals.get("pitch")) is None:
            return levels
        working = pitch[levels._working(signals, len(pitch)) > 0.5]
        # A turbine that was only ever seen above rated has not shown its fine pitch.
        lowest = min(float(np.quantile(working, 0.05)), 3.0) if len(working) else 0.0
        return levels.replace(fine_pitch=lowest)

    def shares(self, signals: Mapping[str, Floats], segments: Segments, causal: bool) -> Floats:
        """[row, region], summing to one. They change smoothly, so that no switch makes a jump."""
        rows = int(segments.bounds[-1])
        working = self._working(signals, rows)
        above = np.zeros(rows)
        if self.fine_pitch is not None:
            above = _ramp(signals["pitch"] - self.fine_pitch, 0.5, 4.0)
        elif self.full_power:
            above = _ramp(signals["power"] / self.full_power, 0.85, 0.95)
        shares = np.stack([1 - working, working * (1 - above), working * above], axis=1)
        for _ in range(2):
            shares = segments.smoothed(shares, _BLEND, causal)
        return np.where(shares < 1e-6, 0, shares)

    def _working(self, signals: Mapping[str, Floats], rows: int) -> Floats:
        if self.full_power is not None:
            # Power that never reaches one kilowatt is that of a turbine at rest.
            return _ramp(signals["power"] / max(self.full_power, 1.0), 0.002, 0.02)
        if self.full_speed is not None:
            return _ramp(signals["rotor_speed"] / max(self.full_speed, 5.0), 0.25, 0.45)
        return np.ones(rows)


def _ramp(values: Floats, start: float, end: float) -> Floats:
    return np.clip((values - start) / (end - start), 0, 1)
