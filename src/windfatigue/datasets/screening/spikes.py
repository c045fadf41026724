"""A spike is a value several times beyond what the turbine's hardest work gives.

Storms, starts and stops carry most of the damage, so the fences stand well clear of them.
"""

import numpy as np

from windfatigue.datasets.screening.limits import POWER, POWER_MIN, WIND, Mask, Values
from windfatigue.datasets.screening.signal import Signal, runs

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


def spikes(signal: Signal, reference: Signal) -> Mask:
    """Flag the signal's spikes, against fences drawn from `reference`."""
    values = signal.values
    known = reference.values[~np.isnan(reference.values)]
    if signal.name == WIND and signal.timed:
        return _wind_jumps(values) | (signal.producing & (values > _PAST_CUT_OUT))
    if len(known) < _FEWEST or signal.column.circular:
        return np.zeros(len(values), bool)
    if signal.channel in ("power", "generator_speed", "rotor_speed"):
        return values > _rating_ceiling(signal, known)
    if not (signal.is_load or signal.is_target or signal.channel == "tower_acceleration"):
        return np.zeros(len(values), bool)
    # Of a target that is not known to be a load, little can be assumed.
    width = 1.0 if signal.is_load or signal.channel == "tower_acceleration" else 5.0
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


def _ceilings(signal: Signal, reference: Signal) -> Values:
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


def _with_shoulders(excess: Values, signal: Signal) -> Mask:
    """Rows beyond the fence, and those halfway to it that adjoin them: a fault lasts a while."""
    beyond = excess > 1
    if not beyond.any() or not (signal.timed or signal.is_load):
        return beyond
    starts, lengths = runs(excess > 0.5)
    return np.repeat(np.logical_or.reduceat(beyond, starts), lengths)


def _dropouts(signal: Signal, reference: Signal) -> Mask:
    """A turning rotor always loads its gauges, so a DEL of next to nothing is a lost signal."""
    known = reference.values[reference.producing & (reference.values > 0)]
    if signal.statistic != "del" or len(known) < _FEWEST:
        return np.zeros(len(signal.values), bool)
    power = reference.other(POWER)[reference.producing]
    working = signal.producing & (signal.other(POWER) > 0.1 * np.quantile(power, 0.9))
    return working & (signal.values < np.quantile(known, 0.1) / 10)


def _rating_ceiling(signal: Signal, known: Values) -> float:
    """Power and speed level off at their rating. Where the rows never reached it, allow more."""
    known = known[known > 0.02 * np.quantile(known, 0.98)]
    if signal.statistic not in ("mean", "max") or len(known) < _ROWS_PER_BIN:
        return np.inf
    lower, upper = np.quantile(known, [0.96, 0.98])
    return float(upper * (2.5 if upper < 1.02 * lower else 5.0)) if upper > 0 else np.inf


def _wind_jumps(wind: Values) -> Mask:
    flagged = np.zeros(len(wind), bool)
    around = np.maximum(wind[:-2], wind[2:])
    flagged[1:-1] = (wind[1:-1] - around > _WIND_JUMP) & (wind[1:-1] > 2 * around)
    return flagged
