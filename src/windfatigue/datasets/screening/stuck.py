"""A stuck sensor repeats a value for longer than chance or the controller can explain."""

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.screening.limits import PITCH, POWER, WIND, Mask, Values
from windfatigue.datasets.screening.signal import Signal, runs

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


def stuck(signal: Signal, reference: Signal) -> Mask:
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
    unlikely = _repeat_chance(known, held, signal.is_load) ** (lengths - 1) < _CHANCE
    if not signal.timed:
        # A table may be sorted, which brings a floor or a cap together. Only loads are judged.
        suspect = signal.is_load & (held > known.min()) & (held < known.max())
    elif signal.channel in _CONTROLLED or signal.column.circular:
        suspect = (producing > 0.5) & _uncontrolled(signal, known, held, lengths)
        if signal.name == POWER and (suspect & unlikely).any():
            suspect &= share(_at_set_point(signal, reference)) < 0.75
    elif signal.is_load or signal.channel == "wind_speed":
        # In a calm, or at a standstill, the least that a sensor can read is a true reading.
        floor = 0.0 if signal.is_load else 1.0
        awake = (producing * lengths >= _SHORTEST) | (lengths >= _DAY)
        if signal.is_load and POWER not in signal.context:
            awake[:] = True
        suspect = (np.abs(held) > floor) | (awake & (signal.statistic != "min"))
    else:
        suspect = (held != 0) & (signal.is_target or len(np.unique(known)) > 100)
        suspect &= signal.is_target or signal.statistic != ""
    for start, length in zip(starts[unlikely & suspect], lengths[unlikely & suspect], strict=True):
        flagged[present[start : start + length]] = True
    if signal.name == PITCH and signal.timed:
        flagged |= _still_at_rated_power(signal, reference)
    return flagged


def _still_at_rated_power(pitch: Signal, reference: Signal) -> Mask:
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


def _repeat_chance(known: Values, held: Values, is_load: bool) -> Values:
    """The chance that each held value repeats once more, not counting the stretch in question."""
    starts, lengths = runs(known)
    overall = max((lengths > 1).sum() - 1, 0) / len(starts)
    seen, repeated = np.sort(known[starts]), np.sort(known[starts[lengths > 1]])

    def count(among: Values) -> Values:
        return np.searchsorted(among, held, "right") - np.searchsorted(among, held, "left") + 0.0

    # A gauge may stick at one value again and again, so for a load only brief repeats are habit.
    if is_load:
        brief = np.sort(known[starts[(lengths > 1) & (lengths < _SHORTEST)]])
        return np.maximum(overall, count(brief) / (count(seen) + 1))
    own = np.maximum(count(repeated) - 1, 0) / np.maximum(count(seen), 1)
    # A value at which the column often rests has no longest stay.
    return np.where(own > _HABIT, 1.0, np.maximum(overall, own))


def _uncontrolled(signal: Signal, known: Values, held: Values, lengths: NDArray[np.intp]) -> Mask:
    """Whether a producing turbine's controller would not hold the signal so."""
    if signal.statistic == "std":
        # It varies within each period, yet by exactly as much every time.
        return (held > 0.05 * np.quantile(known, 0.99)) & (lengths >= 2 * _SHORTEST)
    if signal.column.circular:
        return lengths >= _DAY // 2
    # Rated power and speed, fine pitch and set-points are held for hours.
    between = (held > 0.03 * np.quantile(known, 0.999)) & (held < 0.95 * np.quantile(known, 0.999))
    if signal.statistic != "mean":
        return np.zeros(len(held), bool)
    return between & (lengths >= (2 * _SHORTEST if signal.name == POWER else _DAY // 4))


def _at_set_point(signal: Signal, reference: Signal) -> Mask:
    """Curtailed power hardly varies within the period, and has more wind than it needs."""
    spread, wind = signal.other("power_std"), signal.other(WIND)
    needed = np.full(len(wind), np.nan)
    usable = (reference.values > 0) & ~np.isnan(reference.other(WIND))
    if usable.any():
        # Wind and power rise together, so equal ranks trace the power curve.
        curve = np.sort(reference.values[usable]), np.sort(reference.other(WIND)[usable])
        needed = np.interp(signal.values, *curve)
    return ~(spread > 0.05 * signal.values) & ~(wind < needed - 1)
