"""The damage of a signal, as an equivalent load or on an S–N curve, and over a lifetime."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.errors import InputError
from windfatigue.fatigue.counting import Cycles, Method, Residue, as_signal, rainflow


class _Options(TypedDict, total=False):
    residue: Residue | None
    method: Method
    classes: int | None
    ultimate_load: float | None
    fixed_mean: float


@overload
def damage_equivalent_load(
    signal: ArrayLike, m: float, neq: float, **options: Unpack[_Options]
) -> float: ...
@overload
def damage_equivalent_load(
    signal: ArrayLike, m: Sequence[float] | NDArray[Any], neq: float, **options: Unpack[_Options]
) -> NDArray[np.float64]: ...
def damage_equivalent_load(
    signal: ArrayLike,
    m: Any,
    neq: float,
    *,
    residue: Residue | None = None,
    method: Method = "exact",
    classes: int | None = None,
    ultimate_load: float | None = None,
    fixed_mean: float = 0.0,
) -> Any:
    """The range that does the signal's damage in `neq` cycles: (Σ nᵢ·rangeᵢ^m / neq)^(1/m).

    `m` is a Wöhler exponent, or several, which give an array from one count. `residue`, `method`
    and `classes` are as for `rainflow`. An `ultimate_load`, in the signal's unit, turns on
    Goodman's correction to cycles about `fixed_mean`.
    """
    single = isinstance(m, int | float) or np.ndim(m) == 0
    exponents = [positive("The Wöhler exponent m", value) for value in ([m] if single else m)]
    neq = positive("The number of equivalent cycles neq", neq)
    values = as_signal(signal)
    if fixed_mean and ultimate_load is None:
        raise InputError("fixed_mean belongs to Goodman's correction. Give ultimate_load too.")
    if exponents and classes is None and is_plain(method, residue, ultimate_load):
        import windfatigue.fatigue.kernel as kernel  # quicker than `from`, on every call

        loads = kernel.equivalent_loads(values, np.array(exponents), neq)
        # Otherwise samples are missing, which `rainflow` trims or explains.
        if not math.isnan(first := loads.item(0)):
            return first if single else loads
    cycles = rainflow(values, residue=residue, method=method, classes=classes)
    if ultimate_load is not None:
        cycles = cycles.goodman(ultimate_load, fixed_mean=fixed_mean)
    loads = np.array([power_sum(cycles.ranges, value, cycles.counts / neq) for value in exponents])
    return loads.item(0) if single else loads


def is_plain(method: Method, residue: Residue | None, ultimate_load: float | None) -> bool:
    """Whether these are the default choices, for which a DEL needs no list of cycles."""
    return method == "exact" and residue in (None, "half") and ultimate_load is None


def power_sum(values: NDArray[np.float64], m: float, weights: NDArray[np.float64]) -> float:
    """(Σ wᵢ·valueᵢ^m)^(1/m), in units of the largest value so that no power overflows."""
    largest = values.max(initial=0.0)
    return float(largest * (weights @ (values / largest) ** m) ** (1 / m)) if largest else 0.0


def positive(name: str, value: Any) -> float:
    try:
        if 0 < value < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a positive number, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class SNCurve:
    """N = reference_cycles · (reference_range / range)^m.

    With `knee_cycles` and `m2`, the curve goes on from that many cycles with the exponent `m2`.
    The reference point lies on the first slope, and ranges are in the unit of the cycles.
    """

    m: float
    reference_range: float
    reference_cycles: float
    knee_cycles: float | None = None
    m2: float | None = None

    def __post_init__(self) -> None:
        if (self.knee_cycles is None) != (self.m2 is None):
            raise InputError("An S–N curve of two slopes needs both knee_cycles and m2.")
        for name, value in vars(self).items():
            if value is not None:
                positive(f"The S–N curve's {name}", value)

    def damage_per_cycle(self, ranges: ArrayLike) -> NDArray[np.float64]:
        """1 / N for each range."""
        ranges = np.asarray(ranges, dtype=np.float64)
        damage = (ranges / self.reference_range) ** self.m / self.reference_cycles
        if self.knee_cycles is None or self.m2 is None:
            return damage
        knee = self.reference_range * (self.reference_cycles / self.knee_cycles) ** (1 / self.m)
        return np.where(ranges >= knee, damage, (ranges / knee) ** self.m2 / self.knee_cycles)


def miner_damage(cycles: Cycles, curve: SNCurve) -> float:
    """Σ nᵢ / N(rangeᵢ). Failure is expected at 1."""
    return float(cycles.counts @ curve.damage_per_cycle(cycles.ranges))


SECONDS_PER_YEAR = 365.25 * 24 * 3600
# The annual mean wind speed of each class of IEC 61400-1, in m/s. The Weibull shape is 2.
IEC_CLASSES = {"I": 10.0, "II": 8.5, "III": 7.5}


def power_mean(dels: ArrayLike, m: float, *, weights: ArrayLike | None = None) -> float:
    """The DEL of several seeds or periods together: (Σ wᵢ·DELᵢ^m / Σ wᵢ)^(1/m)."""
    values = _non_negative("DELs", dels)
    shares = np.ones(len(values)) if weights is None else _weights_for(values, weights)
    return power_sum(values, positive("The Wöhler exponent m", m), shares / shares.sum())


def effective_count(weights: NDArray[np.float64]) -> float:
    """(Σw)² / Σw²: so many equal weights would give as good a mean."""
    return float(1 / np.square(weights / weights.sum()).sum()) if weights.any() else 0.0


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
        bounds = outer_bounds(speeds)
    if not 0 <= bounds[0] < bounds[1]:
        raise InputError(f"The bounds must be a lower and a higher wind speed, not {bounds}.")
    edges = np.r_[bounds[0], middles, bounds[1]].clip(*bounds)
    return (-np.diff(np.exp(-((edges / scale) ** shape))) / seeds)[which]


def outer_bounds(speeds: NDArray[np.float64]) -> tuple[float, float]:
    """Half a bin beyond the first and the last of these rising speeds."""
    return max(0.0, 1.5 * speeds[0] - speeds[1] / 2), 1.5 * speeds[-1] - speeds[-2] / 2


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
