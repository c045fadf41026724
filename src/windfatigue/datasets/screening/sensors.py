"""Stuck sensors and spikes, judged against what the turbine was doing.

Storms, starts and stops carry most of the damage, so the fences stand well clear of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Column
from windfatigue.datasets.screening.limits import (
    PITCH,
    POWER,
    POWER_MIN,
    WIND,
    Mask,
    Values,
    is_load,
)

# The only other columns that a signal is judged by.
TELL_THE_WORK = (WIND, POWER, POWER_MIN, "power_std", "power_max")


@dataclass(frozen=True)
class Trace:
    """`context` holds this column and the others, in time order, with NaN for known faults."""

    name: str
    column: Column
    context: Mapping[str, Values]
    timed: bool = True
    is_target: bool = False

    @property
    def values(self) -> Values:
        return self.context[self.name]

    @property
    def statistic(self) -> str | None:
        return "del" if self.column.is_del else self.column.statistic

    @property
    def is_load(self) -> bool:
        return is_load(self.column)

    def other(self, name: str) -> Values:
        """Another column; all NaN where it is not at hand."""
        return self.context[name] if name in self.context else np.full(len(self.values), np.nan)

    @property
    def producing(self) -> Mask:
        """Known to have made power all through the period, as far as the columns tell."""
        return (self.other(POWER) > 0) & ~(self.other(POWER_MIN) <= 0)

    def take(self, rows: Mask) -> Self:
        read = (self.name, *TELL_THE_WORK)
        return replace(self, context={n: self.context[n][rows] for n in read if n in self.context})


def runs(values: NDArray[np.generic]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each stretch of equal values starts, and its length."""
    changes = np.ones(len(values), bool)
    changes[1:] = values[1:] != values[:-1]
    starts = np.flatnonzero(changes)
    return starts, np.diff(starts, append=len(values))


_SHORTEST = 5
# A stretch is stuck when the column's own habit of repeating makes it less likely than this.
_CHANCE = 1e-9
# A value that repeats in more than this share of its visits is one that the column rests at.
_HABIT = 0.3
# In ten-minute rows.
_DAY = 144
_AT_RATING = 0.98
# The controller holds these still on purpose.
_CONTROLLED = ("power", "pitch", "generator_speed", "rotor_speed")


def stuck(signal: Trace, reference: Trace) -> Mask:
    """Flag the signal's stuck stretches; `reference` shows how often the column repeats anyway."""
    flagged = np.zeros(len(signal.values), bool)
    present = np.flatnonzero(~np.isnan(signal.values))
    starts, lengths = runs(signal.values[present])
    long = lengths >= _SHORTEST
    known = reference.values[~np.isnan(reference.values)]
    if not long.any() or len(known) < _SHORTEST:
        return flagged
    starts, lengths = starts[long], lengths[long]
    held = signal.values[present[starts]]

    def share(mask: Mask) -> Values:
        total = np.concatenate([[0], np.cumsum(mask[present])])
        return (total[starts + lengths] - total[starts]) / lengths

    producing = share(signal.producing)
    if not signal.timed:
        # A table may be sorted, which brings a floor or a cap together. Only loads are judged.
        suspect = signal.is_load & (held > known.min()) & (held < known.max())
    elif signal.column.role in _CONTROLLED or signal.column.circular:
        suspect = (producing > 0.5) & _uncontrolled(signal, known, held, lengths)
        if signal.name == POWER and suspect.any():
            suspect &= share(_at_set_point(signal, reference)) < 0.75
    elif signal.is_load or signal.column.role == "wind_speed":
        # In a calm, or at a standstill, the least that a sensor can read is a true reading.
        floor = 0.0 if signal.is_load else 1.0
        awake = (producing * lengths >= _SHORTEST) | (lengths >= _DAY)
        if signal.is_load and POWER not in signal.context:
            awake[:] = True
        suspect = (np.abs(held) > floor) | (awake & (signal.statistic != "min"))
    else:
        suspect = (held != 0) & (signal.is_target or len(np.unique(known)) > 100)
        suspect &= signal.is_target or signal.statistic is not None
    if suspect.any():
        in_wind = (signal.column.role == "wind_speed") & (held > max(1.0, known.min()))
        chance = _repeat_chance(known, held, signal.is_load | in_wind)
        suspect &= chance ** (lengths - 1) < _CHANCE
    for start, length in zip(starts[suspect], lengths[suspect], strict=True):
        flagged[present[start : start + length]] = True
    if signal.name == PITCH and signal.timed:
        flagged |= _still_at_rated_power(signal, reference)
    return flagged


def _still_at_rated_power(pitch: Trace, reference: Trace) -> Mask:
    """At rated power the pitch follows the wind, whatever value it may rest at in lighter wind.

    A stall-regulated turbine's does not, and shows it by repeating its pitch as a habit.
    """
    flagged = np.zeros(len(pitch.values), bool)
    if not reference.producing.any():
        return flagged
    rated = _AT_RATING * np.quantile(reference.other(POWER)[reference.producing], 0.99)
    usual = reference.values[(reference.other(POWER) > rated) & ~np.isnan(reference.values)]
    if len(usual) < _DAY or (habit := np.mean(usual[1:] == usual[:-1])) > _HABIT:
        return flagged
    at_rating = pitch.other(POWER) > rated
    starts, lengths = runs(pitch.values)
    counts = np.add.reduceat(at_rating.astype(np.intp), starts)
    frozen = (counts >= _SHORTEST) & (habit ** (counts - 1).clip(min=0) < _CHANCE)
    return np.repeat(frozen, lengths) & at_rating


def _repeat_chance(known: Values, held: Values, restless: Mask) -> Values:
    """The chance that each held value repeats once more, not counting the stretch in question."""
    starts, lengths = runs(known)
    overall = max((lengths > 1).sum() - 1, 0) / len(starts)
    seen, repeated = np.sort(known[starts]), np.sort(known[starts[lengths > 1]])

    def count(among: Values) -> Values:
        return np.searchsorted(among, held, "right") - np.searchsorted(among, held, "left") + 0.0

    # A gauge or an anemometer may stick at one value again and again: only brief repeats are habit.
    brief = count(np.sort(known[starts[(lengths > 1) & (lengths < _SHORTEST)]])) / (count(seen) + 1)
    own = np.maximum(count(repeated) - 1, 0) / np.maximum(count(seen), 1)
    # A value at which the column often rests has no longest stay.
    return np.maximum(overall, np.where(restless, brief, np.where(own > _HABIT, 1.0, own)))


def _uncontrolled(signal: Trace, known: Values, held: Values, lengths: NDArray[np.intp]) -> Mask:
    """Whether a producing turbine's controller would not hold the signal so."""
    if signal.statistic == "std":
        # It varies within each period, yet by exactly as much every time.
        return (held > 0.05 * np.quantile(known, 0.99)) & (lengths >= 2 * _SHORTEST)
    if signal.column.circular:
        return lengths >= _DAY // 2
    # Rated power and speed, fine pitch and set-points are held for hours.
    if signal.statistic != "mean":
        return np.zeros(len(held), bool)
    top = np.quantile(known, 0.999)
    between = (held > 0.03 * top) & (held < 0.95 * top)
    return between & (lengths >= (2 * _SHORTEST if signal.name == POWER else _DAY // 4))


def _at_set_point(signal: Trace, reference: Trace) -> Mask:
    """Curtailed power hardly varies within the period, and has more wind than it needs."""
    spread, wind = signal.other("power_std"), signal.other(WIND)
    needed = np.full(len(wind), np.nan)
    usable = (reference.values > 0) & ~np.isnan(reference.other(WIND))
    if usable.any():
        # Wind and power rise together, so equal ranks trace the power curve.
        curve = np.sort(reference.values[usable]), np.sort(reference.other(WIND)[usable])
        needed = np.interp(signal.values, *curve)
    return ~(spread > 0.05 * signal.values) & ~(wind < needed - 1)


_FEWEST = 30
_ROWS_PER_BIN = 200
# Multiples of the 90th percentile: among rows of like wind, the least overall, and in a stop.
_LIKE_WIND, _OVERALL, _TRANSIENT = 4.0, 2.0, 5.0
# Multiples of the range from the 10th to the 90th percentile, for a signed column.
_SPREADS = 4.0
# A ten-minute mean wind does not jump by this many m/s and straight back.
_WIND_JUMP = 15.0
# No turbine produces all through a period with a mean wind above this.
_PAST_CUT_OUT = 40.0


def spikes(signal: Trace, reference: Trace) -> Mask:
    """Flag the signal's spikes, against fences drawn from `reference`."""
    values = signal.values
    known = reference.values[~np.isnan(reference.values)]
    if signal.name == WIND and signal.timed:
        flagged = signal.producing & (values > _PAST_CUT_OUT)
        around = np.maximum(values[:-2], values[2:])
        flagged[1:-1] |= (values[1:-1] - around > _WIND_JUMP) & (values[1:-1] > 2 * around)
        return flagged
    if len(known) < _FEWEST or signal.column.circular:
        return np.zeros(len(values), bool)
    if signal.column.role in ("power", "generator_speed", "rotor_speed"):
        return values > _rating_ceiling(signal, known)
    shakes = signal.is_load or signal.column.role == "tower_acceleration"
    if not (shakes or signal.is_target):
        return np.zeros(len(values), bool)
    # Of a target that is not known to be a load, little can be assumed.
    width = 1.0 if shakes else 5.0
    if width > 1 and np.unique(known, return_counts=True)[1].max() > 0.1 * len(known):
        return np.zeros(len(values), bool)
    if signal.statistic in ("del", "std") or known.min() >= 0:
        excess = values / (width * _ceilings(signal, reference))
        return _with_shoulders(excess, signal) | _dropouts(signal, reference)
    low, middle, high = np.quantile(known, [0.1, 0.5, 0.9])
    if low == middle or middle == high:
        return np.zeros(len(values), bool)
    return _with_shoulders(np.abs(values - middle) / (width * _SPREADS * (high - low)), signal)


def ceiling(known: Values) -> float:
    """The fence of a magnitude when nothing else is known; infinite where none can be drawn."""
    known = known[known > 0]
    if len(known) < _FEWEST:
        return np.inf
    middle, high = np.quantile(known, [0.5, 0.9])
    # The second term moves the fence out for a long tail: to 4.5 σ of a log-normal one.
    return float(high * max(_LIKE_WIND, (high / middle) ** 2.5))


def _ceilings(signal: Trace, reference: Trace) -> Values:
    """The fence for each row: by wind speed where that is known, and higher in a start or stop."""
    wind, known_wind = signal.other(WIND), reference.other(WIND)
    fences = np.full(len(wind), ceiling(reference.values))
    usable = reference.producing & ~np.isnan(known_wind) & (reference.values > 0)
    count = min(usable.sum() // _ROWS_PER_BIN, 12)
    if count < 2:
        return fences
    loads, known_wind = reference.values[usable], known_wind[usable]
    bins = np.array_split(np.argsort(known_wind, kind="stable"), count)
    centres = [np.median(known_wind[rows]) for rows in bins]
    overall = _high(loads)
    highs = [min(_high(loads[rows]), 4 * overall) for rows in bins]
    # Beyond the winds seen, loads may grow with the dynamic pressure.
    storm = np.maximum(wind / max(centres[-1], 1.0), 1.0) ** 2
    by_wind = np.maximum(_LIKE_WIND * np.interp(wind, centres, highs) * storm, _OVERALL * overall)
    # The period after a stop may still hold its swaying.
    still = (signal.other(POWER) <= 0) & (signal.other("power_max") <= 0)
    still[1:] &= still[:-1].copy()
    steady = still | ((signal.other(POWER_MIN) > 0) & (signal.other(POWER) > 0))
    by_wind = np.where(steady, by_wind, np.maximum(by_wind, _TRANSIENT * overall))
    # Waves can shake a parked turbine harder than a running one.
    parked = reference.values[(reference.other(POWER) <= 0) & (reference.values > 0)]
    if len(parked) >= _FEWEST:
        by_wind = np.where(
            steady & ~still, by_wind, np.maximum(by_wind, _LIKE_WIND * _high(parked))
        )
    else:
        by_wind = np.where(still, np.maximum(by_wind, _TRANSIENT * overall), by_wind)
    return np.where(np.isnan(wind), fences, by_wind)


def _high(loads: Values) -> float:
    """The 90th percentile, kept near the median in case a fault fills more than a tenth of rows."""
    middle, high = np.quantile(loads, [0.5, 0.9])
    return float(min(high, 3 * middle))


def _with_shoulders(excess: Values, signal: Trace) -> Mask:
    """Rows beyond the fence, and those halfway to it that adjoin them: a fault lasts a while."""
    beyond = excess > 1
    if not beyond.any() or not (signal.timed or signal.is_load):
        return beyond
    starts, lengths = runs(excess > 0.5)
    return np.repeat(np.logical_or.reduceat(beyond, starts), lengths)


def _dropouts(signal: Trace, reference: Trace) -> Mask:
    """A turning rotor always loads its gauges, so a DEL of next to nothing is a lost signal."""
    known = reference.values[reference.producing & (reference.values > 0)]
    if signal.statistic != "del" or len(known) < _FEWEST:
        return np.zeros(len(signal.values), bool)
    power = reference.other(POWER)[reference.producing]
    working = signal.producing & (signal.other(POWER) > 0.1 * np.quantile(power, 0.9))
    return working & (signal.values < np.quantile(known, 0.1) / 10)


def _rating_ceiling(signal: Trace, known: Values) -> float:
    """Power and speed level off at their rating. Where the rows never reached it, allow more."""
    known = known[known > 0.02 * np.quantile(known, 0.98)]
    if signal.statistic not in ("mean", "max") or len(known) < _ROWS_PER_BIN:
        return np.inf
    lower, upper = np.quantile(known, [0.96, 0.98])
    return float(upper * (2.5 if upper < 1.02 * lower else 5.0)) if upper > 0 else np.inf
