"""The damage of a signal: as an equivalent load, or as Palmgren–Miner's sum on an S–N curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.errors import InputError
from windfatigue.fatigue.counting import Cycles, Method, Residue, as_signal, rainflow


@overload
def damage_equivalent_load(
    signal: ArrayLike,
    m: float,
    neq: float,
    *,
    residue: Residue | None = ...,
    method: Method = ...,
    classes: int | None = ...,
    ultimate_load: float | None = ...,
    fixed_mean: float = ...,
) -> float: ...
@overload
def damage_equivalent_load(
    signal: ArrayLike,
    m: Sequence[float] | NDArray[Any],
    neq: float,
    *,
    residue: Residue | None = ...,
    method: Method = ...,
    classes: int | None = ...,
    ultimate_load: float | None = ...,
    fixed_mean: float = ...,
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
