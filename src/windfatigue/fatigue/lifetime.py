"""From the DELs of single cases to that of their seeds, or of a turbine's life."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.errors import InputError
from windfatigue.fatigue.equivalent_load import positive, power_sum

SECONDS_PER_YEAR = 365.25 * 24 * 3600


def power_mean(dels: ArrayLike, m: float, *, weights: ArrayLike | None = None) -> float:
    """The DEL of several seeds or periods together: (Σ wᵢ·DELᵢ^m / Σ wᵢ)^(1/m)."""
    values = _non_negative("DELs", dels)
    shares = np.ones(len(values)) if weights is None else _weights_for(values, weights)
    return power_sum(values, positive("The Wöhler exponent m", m), shares / shares.sum())


def weibull_weights(
    wind_speeds: ArrayLike,
    mean_speed: float,
    *,
    shape: float = 2.0,
    bounds: tuple[float, float] | None = None,
) -> NDArray[np.float64]:
    """The share of all time that each case stands for, in a Weibull climate of this mean, in m/s.

    A speed stands for those nearer to it than to any other, and cases at one speed split its share,
    so uneven spacing and unequal numbers of seeds bias nothing. `bounds` are cut-in and cut-out; by
    default the outer bins are as wide outwards as inwards. The shares sum to the time within them.
    """
    speeds, which, seeds = np.unique(
        _non_negative("wind speeds", wind_speeds), return_inverse=True, return_counts=True
    )
    shape = positive("The Weibull shape", shape)
    scale = positive("The mean wind speed", mean_speed) / math.gamma(1 + 1 / shape)
    middles = (speeds[:-1] + speeds[1:]) / 2
    if bounds is None:
        if len(speeds) < 2:
            raise InputError("All cases have one wind speed. Give the bounds of its bin.")
        bounds = (max(0.0, 2 * speeds[0] - middles[0]), 2 * speeds[-1] - middles[-1])
    if not 0 <= bounds[0] < bounds[1]:
        raise InputError(f"The bounds must be a lower and a higher wind speed, not {bounds}.")
    edges = np.r_[bounds[0], middles, bounds[1]].clip(*bounds)
    return (-np.diff(np.exp(-((edges / scale) ** shape))) / seeds)[which]


def lifetime_del(
    dels: ArrayLike,
    m: float,
    weights: ArrayLike,
    *,
    duration: float = 600.0,
    neq: float | None = None,
    years: float = 20.0,
    lifetime_neq: float | None = None,
) -> float:
    """The range that does a life's damage in `lifetime_neq` cycles.

    Each DEL is of `duration` seconds and for `neq` cycles, by default one a second. Its weight is
    the share of the life spent in that case; the rest of the time does no damage. By default the
    cycles keep their rate, so that 1 Hz DELs give a 1 Hz DEL, whatever the `years`.
    """
    values = _non_negative("DELs", dels)
    shares = _weights_for(values, weights)
    if shares.sum() > 1.001:
        raise InputError(
            f"The weights are shares of the life, and sum to {shares.sum():g}, which is more than "
            "1. Divide hours or counts by their total."
        )
    records = positive("years", years) * SECONDS_PER_YEAR / positive("duration", duration)
    cycles = positive("neq", duration if neq is None else neq) * records
    if lifetime_neq is not None:
        shares = shares * cycles / positive("lifetime_neq", lifetime_neq)
    return power_sum(values, positive("The Wöhler exponent m", m), shares)


def _non_negative(name: str, values: ArrayLike) -> NDArray[np.float64]:
    array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    if array.ndim != 1 or not len(array):
        raise InputError(f"The {name} have the shape {array.shape}. Give one for each case.")
    if len(faults := np.flatnonzero(~(np.isfinite(array) & (array >= 0)))):
        raise InputError(
            f"The {name} must be finite and not negative, and the one at index {faults[0]} is "
            f"{array[faults[0]]:g}. Correct that case or leave it out."
        )
    return array


def _weights_for(dels: NDArray[np.float64], weights: ArrayLike) -> NDArray[np.float64]:
    shares = _non_negative("weights", weights)
    if len(shares) != len(dels) or not shares.any():
        raise InputError(
            f"There are {len(dels)} DELs, and {len(shares)} weights that sum to {shares.sum():g}. "
            "Give one weight for each DEL, not all zero."
        )
    return shares
