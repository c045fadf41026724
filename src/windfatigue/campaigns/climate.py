"""A wind climate, as weighted conditions over which lifetime damage is summed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field
from scipy import stats

from windfatigue.campaigns.designs import AMBIENT, sobol_points
from windfatigue.datasets.schema import MEAN, SHEAR, STD
from windfatigue.errors import InputError
from windfatigue.settings import Settings

_POINTS = 1024


class Weibull(Settings):
    """By default IEC class IIB."""

    mean_wind_speed: float = Field(8.5, ge=1, le=30)
    weibull_shape: float = Field(2.0, ge=0.5, le=10)
    iref: float = Field(0.14, gt=0, lt=1)
    shear: float = Field(0.14, ge=-2, le=2)

    def __str__(self) -> str:
        return (
            f"a Weibull climate of mean {self.mean_wind_speed:g} m/s and shape "
            f"{self.weibull_shape:g}, with iref {self.iref:g} and shear {self.shear:g}"
        )


@dataclass(frozen=True)
class Climate:
    """Ambient conditions, and the share of all time that each stands for.

    They spread evenly over `speeds`, from cut-in to cut-out, since rare winds do much damage.
    """

    conditions: pd.DataFrame
    shares: NDArray[np.float64]

    @classmethod
    def of_weibull(cls, wind: Weibull, speeds: tuple[float, float]) -> Self:
        """The std of wind speed is log-normal, as in edition 3 of IEC 61400-1."""
        points = sobol_points(_POINTS, 0)
        speed = speeds[0] + points[:, 0] * (speeds[1] - speeds[0])
        mean, deviation = wind.iref * (0.75 * speed + 3.8), 1.4 * wind.iref
        variance = np.log1p((deviation / mean) ** 2)
        std = mean * np.exp(np.sqrt(variance) * stats.norm.ppf(points[:, 1]) - variance / 2)
        scale = wind.mean_wind_speed / math.gamma(1 + 1 / wind.weibull_shape)
        law = stats.weibull_min(wind.weibull_shape, scale=scale)
        density = law.pdf(speed)
        shares = density / (density.sum() or 1) * (law.cdf(speeds[1]) - law.cdf(speeds[0]))
        return cls._checked([speed, std / speed, np.full(_POINTS, wind.shear)], shares, speeds)

    @classmethod
    def of_records(cls, records: pd.DataFrame, shear: float, speeds: tuple[float, float]) -> Self:
        """From `wind_records`: in each bin of 1 m/s, evenly spaced ranks of their std."""
        inside = records[records[MEAN].between(*speeds)].sort_values(STD, kind="stable")
        bins = [own for _, own in inside.groupby(np.floor(inside[MEAN] + 0.5))]
        places, shares = [], []
        for own in bins:
            count = min(len(own), _POINTS // len(bins))
            places += list(own.index[((np.arange(count) + 0.5) * len(own) / count).astype(int)])
            shares += [len(own) / len(records) / count] * count
        chosen = records.loc[places].reindex(columns=[MEAN, STD, SHEAR])
        columns = [chosen[MEAN], chosen[STD] / chosen[MEAN], chosen[SHEAR].fillna(shear)]
        return cls._checked(columns, np.array(shares), speeds)

    @classmethod
    def _checked(cls, columns: Sequence, shares: NDArray, speeds: tuple[float, float]) -> Self:
        if not shares.sum() > 1e-6:
            raise InputError(
                f"The climate has no wind from {speeds[0]:g} to {speeds[1]:g} m/s, where the runs "
                "are. Check its wind speeds."
            )
        return cls(pd.DataFrame(np.column_stack(columns), columns=list(AMBIENT)), shares)
