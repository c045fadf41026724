"""Bringing a channel of any rate onto a common grid of times, without aliasing or bridged gaps."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A step this many times a channel's usual one is a gap.
_GAP = 1.75
# The low-pass filter: a Kaiser-windowed sinc that reaches this many output samples either way. It
# keeps up to 0.35 of the output rate, and is 55 dB down from 0.53 of it.
REACH = 10
_CUTOFF = 0.44
_KAISER_BETA = 5.2
_SLACK = 1e-3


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
    step = _usual_step(time)
    for run in _runs(time, step):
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


def upsampled(values: Floats, factor: int = 4) -> Floats:
    """Band-limited, so that the peaks between samples are there for counting cycles."""
    if len(values) < 2:
        return values
    offsets = np.arange(-REACH, REACH + 1)
    padded = np.pad(values, REACH, mode="reflect", reflect_type="odd")
    phases = []
    for phase in np.arange(factor) / factor:
        taps = np.sinc(offsets - phase) * _kaiser((offsets - phase) / (REACH + 1))
        phases.append(np.correlate(padded, taps / taps.sum(), "valid"))
    return np.stack(phases, axis=1).ravel()[: 1 - factor]


def _usual_step(time: Floats) -> float:
    """A mean of the ordinary steps, as stamps with few digits make single steps uneven."""
    steps = np.diff(time)
    return float(steps[steps <= _GAP * np.median(steps)].mean())


def _runs(time: Floats, step: float) -> Iterator[slice]:
    ends = [0, *(np.flatnonzero(np.diff(time) > _GAP * step) + 1), len(time)]
    return map(slice, ends[:-1], ends[1:])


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
