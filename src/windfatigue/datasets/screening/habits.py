"""Faults that show in how a column behaves: codes for no data, and angles averaged as numbers."""

import re

import numpy as np

from windfatigue.datasets.schema import Column
from windfatigue.datasets.screening.limits import Mask, Values, is_load
from windfatigue.datasets.screening.sensors import Trace, runs

# A column with fewer distinct values holds settings or flags, and no readings.
_FEWEST_READINGS = 20
_MOST_CODES = 8
_FEWEST_REPEATS = 3
# One digit over and over, or the end of an integer's range, with the point anywhere.
_LIKE_A_CODE = re.compile(r"99|(\d)\1{2,}|12[78]|255|3276[78]|6553[56]|214748\d")
# The shares of the highest power that no turbine draws: in passing, and for hours.
_STANDBY = (0.015, 0.04)


def codes_in(values: Values, column: Column) -> Mask:
    """One value that comes again and again, apart from all the readings."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) <= _FEWEST_READINGS:
        return np.zeros(len(values), bool)
    often = np.argsort(-counts, kind="stable")[:_MOST_CODES]
    suspects = [value for value in distinct[often[counts[often] >= _FEWEST_REPEATS]] if value]
    # Such as −99.99, which gives itself away the first time.
    suspects += [value for value in distinct[:1] if value < 0 and "9999" in _digits(value)]
    spelled = [value for value in suspects if _LIKE_A_CODE.fullmatch(_digits(value))]
    codes = []
    for value in suspects:
        below = np.cumsum(counts * ~np.isin(distinct, [value, *spelled]))
        low, high = distinct[np.searchsorted(below, np.array([0.002, 0.998]) * below[-1])]
        if not (value in spelled or value < 0 or value > high):  # a reading among the others
            continue
        beyond, here = max(low - value, value - high), values == value
        visits = np.count_nonzero(here[1:] > here[:-1]) + here[0]
        if column.circular:
            found = value in spelled and low >= 0 and high <= 360 and not 0 <= value <= 360
        elif column.role == "pitch":  # it rests at fine pitch, and feathered
            found = value in spelled and not -10 < value < 95 and beyond > 0
        elif value in spelled and not 0 < value < low and beyond > 0.05 * abs(value):
            found = True
        elif value in spelled and column.role == "power" and "9999" in _digits(value):
            near = (np.abs(distinct - value) < 0.1 * abs(value)) & (distinct != value)
            found = here.sum() > 4 + 3 * counts[near].max(initial=0)
        elif visits < _FEWEST_REPEATS or 0 < value <= high:
            found = False
        elif value < 0 and column.role in ("power", "generator_speed", "rotor_speed"):
            least = _STANDBY[0 if 2 * visits > here.sum() else 1] * high
            found = -value > least and beyond > -value / 2
        else:
            unsigned = value < 0 <= low and not is_load(column)
            found = unsigned or beyond > 3 * (high - low) > 0
        codes += [value] * bool(found)
    return np.isin(values, codes)


def _digits(value: float) -> str:
    return re.sub(r"\D", "", f"{value:.6e}".partition("e")[0]).rstrip("0")


def odd_codes(signal: Trace, reference: Trace) -> Mask:
    return codes_in(signal.values, signal.column)


# Degrees: how near a heading a reading is at it, and the least jump away from there.
_AT, _JUMP = 30.0, 60.0
_LONGEST_LEAP = 18


def averaged_across_north(signal: Trace, reference: Trace) -> Mask:
    """The plain mean of 359° and 1° is 180°, so such an angle leaps from north and back.

    So does a true wind in a calm, but no more often than from east or west.
    """
    flagged, known = np.zeros(len(signal.values), bool), ~np.isnan(signal.values)
    if not (signal.timed and signal.column.circular and signal.statistic == "mean" and known.any()):
        return flagged
    values = signal.values[known]
    # A logger that counts from −180° has its seam in the south.
    seam = 180 if values.min() < -90 and values.max() <= 180 else 0
    (leapt, leaps, rows), *sides = (_leaps(values, seam + turn) for turn in (0, 90, 270))
    usual = rows * sum(side[1] for side in sides) / max(sum(side[2] for side in sides), 1)
    flagged[known] = leapt & (leaps >= _FEWEST_REPEATS + 4 * usual)
    return flagged


def _leaps(values: Values, heading: float) -> tuple[Mask, int, int]:
    """The rows of brief leaps from a heading, how many leaps, and how many rows lie at it."""
    away = np.abs((values - heading + 180) % 360 - 180) > _AT
    starts, lengths = runs(away)
    jumps = np.abs((np.diff(values) + 180) % 360 - 180) > _JUMP
    sudden = np.logical_or.reduceat(np.r_[False, jumps] | np.r_[jumps, False], starts)
    leaps = away[starts] & sudden & (lengths <= _LONGEST_LEAP) & (len(starts) > 1)
    return np.repeat(leaps, lengths), int(leaps.sum()), int((~away).sum())
