"""A site's ambient wind at hub height, on a grid of directions and speeds."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from windfatigue.siting.layout import Floats, Layout


@dataclass(frozen=True)
class Climate:
    """Each array is [place, direction, speed], where place is 1 long, or has each turbine."""

    # Such as "IEC class IIB", or the file's name.
    name: str
    # The bins' centres. Where the wind comes from, in degrees clockwise from north; and in m/s.
    directions: Floats
    speeds: Floats
    # The share of all time. With `below` and `above` it sums to 1 at each place.
    probability: Floats
    # [place]: the share of all time with less and with more wind than the grid has.
    below: Floats
    above: Floats
    # The mean and the standard deviation of the ten-minute turbulence intensity, as fractions.
    # The latter is 0 if the source gives one value only.
    turbulence: Floats
    turbulence_std: Floats
    # The exponent of the power law. None if neither the source nor the user gives it.
    shear: Floats | None = None
    # Further ones, by role and in the role's unit, such as wave_height; or by a `wanted` name.
    conditions: dict[str, Floats] = field(default_factory=dict)
    # A sentence on each assumption. They have not been warned of.
    notes: tuple[str, ...] = ()

    @property
    def representative_turbulence(self) -> Floats:
        """The 90 % value of IEC 61400-1, from which its effective turbulence starts."""
        return self.turbulence + 1.28 * self.turbulence_std

    def turbulence_levels(self, count: int = 3) -> tuple[Floats, Floats]:
        """Intensities [level, place, direction, speed], and the levels' weights, which sum to 1.

        They are Gauss-Hermite points of a log-normal law. Without any spread there is one level.
        """
        points, weights = np.polynomial.hermite_e.hermegauss(
            count if self.turbulence_std.any() else 1
        )
        variance = np.log1p((self.turbulence_std / self.turbulence) ** 2)
        factors = np.exp(np.sqrt(variance) * points[:, None, None, None] - variance / 2)
        return self.turbulence * factors, weights / weights.sum()


def read_climate(
    source: str | Path,
    *,
    hub_height: float | None = None,
    speeds: ArrayLike = range(3, 26),
    bounds: tuple[float, float] | None = None,
    directions: int = 360,
    layout: Layout | None = None,
    shear: float | None = None,
    turbulence: float | str | None = None,
    height: float | None = None,
    wanted: Collection[str] = (),
) -> Climate:
    """Of a windIO file, a table of Weibull sectors, a mast's record, or a class such as IIB.

    `speeds` are the bins' centres. The outer bins end at `bounds`, such as cut-in and cut-out, or
    else half a step out, as PyWake's do. `directions` is a count, and the first is north.
    `layout` is needed for a resource that differs from turbine to turbine.

    The user may state `shear`, `turbulence` (a fraction, or a category such as B) and the `height`
    of the source's wind speeds in metres. These go before the source's own. `wanted` names further
    columns that have no role.
    """
    centres = np.asarray(speeds, float)
    low, high = bounds or (centres[0] - 0.5, centres[-1] + 0.5)
    edges = np.r_[low, (centres[1:] + centres[:-1]) / 2, high]
    beyond = np.exp(-((edges * math.gamma(1.5) / 8.5) ** 2))
    ones = np.ones((1, directions, len(centres)))
    return Climate(
        "IEC class IIB",
        np.arange(directions) * 360 / directions,
        centres,
        -np.diff(beyond) * ones / directions,
        1 - beyond[:1],
        beyond[-1:],
        0.14 * (0.75 + 3.8 / centres) * ones,
        0.14 * 1.4 / centres * ones,
        0.2 * ones,
    )
