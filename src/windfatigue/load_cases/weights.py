"""How much of the life each case stands for."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.errors import InputError, listing, warn
from windfatigue.fatigue.equivalent_load import outer_bounds, weibull_weights
from windfatigue.load_cases.case_table import EVENT, HOURS_PER_YEAR, OPERATING, PARKED
from windfatigue.load_cases.options import LifetimeOptions

Floats = NDArray[np.float64]

_CLIMATE = ("iec_class", "mean_wind_speed", "weibull_scale", "weibull_shape", "cut_in", "cut_out")
# What the rounding of given weights may add or lose.
_ROUNDING = 0.005
# No site leaves so little of the time between cut-in and cut-out.
_TOO_LITTLE = 0.6
# In m/s. A case stands badly for wind that is further from it.
_REACH = 2.0
# In m/s. Measured means this close are seeds of one wind speed; those this far apart never are.
_ALIKE, _APART = 0.3, 0.95


def seeds_together(speeds: Floats, gap: float = np.inf) -> Floats:
    """Each measured mean wind as the mean of its seeds, which lie nearer than `gap` to others."""
    if np.ptp(speeds) < np.clip(gap, _ALIKE, _APART):
        return np.full(len(speeds), round(speeds.mean(), 3))
    ordered = np.sort(speeds)
    widest = np.diff(ordered).argmax()
    together, low = np.empty(len(speeds)), speeds <= ordered[widest]
    for side in (low, ~low):
        together[side] = seeds_together(speeds[side], ordered[widest + 1] - ordered[widest])
    return together


def time_shares(cases: pd.DataFrame, source: str, options: LifetimeOptions) -> tuple[Floats, str]:
    """Each case's share of the life, which is 0 for a counted event; and how they were found."""
    operating, parked = (np.asarray(cases["state"] == state) for state in (OPERATING, PARKED))
    given, down = cases["time_share"].to_numpy(), 1 - options.availability
    if down and not parked.any():
        warn(f"No case is parked, so the downtime ({down:.1%}) is taken to do no damage.")
    shares = np.nan_to_num(given)
    if np.isnan(given[operating | parked]).any():
        found, told = _of_climate(cases, operating, parked, source, options)
        return shares + found * (1 - shares.sum()), told
    if flags := options.given(*_CLIMATE):
        raise InputError(f"{source} gives each case's weight, so {flags} cannot apply. Drop one.")
    _check_sum(shares.sum() if (operating | parked).any() else 1.0, source, options)
    if parked.any() and down:
        fellows = shares[parked] if shares[parked].any() else np.ones(parked.sum())
        shares[parked] += down * shares[operating].sum() * fellows / fellows.sum()
    shares[operating] *= options.availability
    return shares, "the weights that the cases give"


def _check_sum(total: float, source: str, options: LifetimeOptions) -> None:
    life = options.years * HOURS_PER_YEAR
    sums = (
        f"The weights of {source} sum to {total:.4g} of the life ({total * life:,.0f} of "
        f"{life:,.0f} hours in {options.years:g} years)"
    )
    if total > 1 + _ROUNDING:
        raise InputError(
            f"{sums}, which is more than all of it. Each is one run's own share: divide a wind "
            "speed's among its seeds, and per cent by 100. For hours, check --years."
        )
    if total < _TOO_LITTLE:
        raise InputError(
            f"{sums}, and should come to about 1. Add the missing cases or correct the weights. "
            "For hours, check --years."
        )
    if total < 1 - _ROUNDING:
        warn(f"{sums}. The other {1 - total:.1%} is taken to do no damage.")


def _of_climate(
    cases: pd.DataFrame,
    operating: NDArray[np.bool_],
    parked: NDArray[np.bool_],
    source: str,
    options: LifetimeOptions,
) -> tuple[Floats, str]:
    """Between cut-in and cut-out it operates while available, and otherwise it is parked."""
    speeds, (mean, shape) = cases["wind_speed"].to_numpy(), options.weibull
    if (blank := np.isnan(speeds) & np.asarray(cases["state"] != EVENT)).any():
        raise InputError(
            f"{source} has no wind speed for {listing(cases.index[blank])}. Give it in the column "
            "wind_speed of --cases, or name the hub's channel with --hub-wind."
        )
    distinct = np.unique(speeds[operating])
    if len(distinct) < (1 if None not in (options.cut_in, options.cut_out) else 2):
        raise InputError(
            f"A climate needs operating cases at several wind speeds, and {source} has "
            f"{listing(f'{speed:g} m/s alone' for speed in distinct) or 'none'}. Add runs, give "
            "their probability in --cases, or give --cut-in and --cut-out."
        )
    low, high = outer_bounds(distinct) if len(distinct) > 1 else (0.0, 0.0)
    low, high = (low if options.cut_in is None else options.cut_in), options.cut_out or high
    if low >= high:
        raise InputError(f"Cut-in is {low:g} m/s and cut-out {high:g}. Put --cut-in below it.")

    def time_in(start: float, end: float) -> float:
        return weibull_weights([0], mean, shape=shape, bounds=(start, end))[0] if start < end else 0

    shares, uncovered, far = np.zeros(len(cases)), [], dict[str, list[str]]()
    for state, own, start, end, part in (
        (OPERATING, operating, low, high, options.availability),
        (PARKED, parked & (speeds < high), 0.0, low, 1.0),
        (PARKED, parked, low, high, (1 - options.availability) * parked.any()),
        (PARKED, parked & (speeds > low), high, np.inf, 1.0),
    ):
        if not (time := part * time_in(start, end)):
            continue
        if not own.any():
            side = f"below {end:.3g}" if end == low else f"above {start:.3g}"
            uncovered.append(f"{side} m/s ({time:.2%} of the time)")
            continue
        shares[own] += part * weibull_weights(speeds[own], mean, shape=shape, bounds=(start, end))
        known = np.unique(speeds[own])
        gaps = np.c_[np.r_[0, known + _REACH], np.r_[known - _REACH, np.inf]].clip(start, end)
        for a, b in (gap for gap in gaps if part * time_in(*gap) > 1e-3):
            far.setdefault(state, []).append(f"{a:.3g}–{b:.3g}" if b < np.inf else f"over {a:.3g}")
    for state, winds in far.items():
        warn(
            f"No {state} case is within {_REACH:g} m/s of the winds of {listing(winds)} m/s, so "
            "the nearest stands for them. Add runs there."
        )
    if uncovered:
        warn(
            f"No case covers the wind {' or '.join(uncovered)}, so it is taken to do no damage. "
            "Add parked cases, or move --cut-in and --cut-out if the turbine operates there."
        )
    if (unused := (operating | parked) & (shares == 0)).any():
        warn(f"With these limits, {listing(cases.index[unused])} stand for none of the time.")
    name = "a Weibull climate"
    if not (options.mean_wind_speed or options.weibull_scale) and shape == 2:
        name = f"IEC class {options.iec_class or 'II (the default)'}, {name}"
    told = f"{name} of mean {mean:.4g} m/s and shape {shape:g}"
    return shares, f"{told}, operating from {low:.3g} to {high:.3g} m/s"
