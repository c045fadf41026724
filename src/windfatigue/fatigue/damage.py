"""Palmgren–Miner damage on S–N curves of one or two slopes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.errors import InputError
from windfatigue.fatigue.counting import Cycles
from windfatigue.fatigue.equivalent_load import positive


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
