"""Lifetime DELs in a wind climate, from a Gaussian process, and the runs that sharpen them.

The process is on log DEL. A small change in it moves the log of a lifetime DEL by its average over
the climate, weighted by each condition's share of the damage. So that log has the variance aᵀCa,
for shares a and posterior covariance C. A run at x lowers that by
(aᵀC(·, x))² / (C(x, x) + noise), whatever loads it turns out to have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import stats
from scipy.special import logsumexp, softmax

from windfatigue.campaigns.conditions import AMBIENT
from windfatigue.campaigns.designs import sobol_points
from windfatigue.datasets.schema import MEAN, SHEAR, STD, Column, Task
from windfatigue.errors import InputError
from windfatigue.fatigue.equivalent_load import IEC_CLASSES
from windfatigue.models.families.gp import ExactGP
from windfatigue.models.family import FitContext, Rows
from windfatigue.models.gaussian.prior import ExactSettings
from windfatigue.models.scaling import Array, TargetScaling
from windfatigue.settings import Settings

_POINTS = 1024


class Weibull(Settings):
    """By default IEC class IIB."""

    mean_wind_speed: float = Field(IEC_CLASSES["II"], ge=1, le=30)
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
    shares: Array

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
    def _checked(cls, columns: Sequence, shares: Array, speeds: tuple[float, float]) -> Self:
        if not shares.sum() > 1e-6:
            raise InputError(
                f"The climate has no wind from {speeds[0]:g} to {speeds[1]:g} m/s, where the runs "
                "are. Check its wind speeds."
            )
        return cls(pd.DataFrame(np.column_stack(columns), columns=list(AMBIENT)), shares)


@dataclass(frozen=True)
class Batch:
    """Positions among the candidates, and for each DEL the standard deviation of its log."""

    chosen: list[int]
    before: Array
    after: Array


class LifetimeProcess:
    def __init__(self, runs: pd.DataFrame, inputs: list[str], dels: dict[str, Column]) -> None:
        """Fit it to the runs, in which every DEL must be positive."""
        table, values = runs[inputs].astype(float), runs[list(dels)].to_numpy(np.float64)
        # A blank stands for an empty cell, such as the spacing of a run without a wake.
        self.inputs, self.blanks = inputs, 2 * table.max() - table.min() + 1
        self.exponents = np.array([column.wohler_exponent for column in dels.values()])
        self.scaling = TargetScaling.fit(dels, values, "log")
        rows = Rows(self._rows(runs).table, targets=self.scaling.forward(values))
        context = FitContext(Task(inputs=dict.fromkeys(inputs, Column()), targets=dels))
        self.process = ExactGP.fit(ExactSettings(), rows, rows, context)

    def lifetime_dels(self, climate: pd.DataFrame, shares: Array) -> Array:
        """For the runs' own rate of cycles. Time that `shares` leave out does no damage."""
        return np.exp(logsumexp(self._log_damage(climate, shares), axis=0) / self.exponents)

    def choose(
        self,
        climate: pd.DataFrame,
        shares: Array,
        candidates: pd.DataFrame,
        count: int,
        *,
        planned: int = 0,
        repeats: bool = False,
    ) -> Batch:
        """One at a time, the candidate that most lowers the sum of the DELs' variances.

        The first `planned` candidates will be run anyway. With `repeats`, another may be chosen
        again, as a further seed.
        """
        life, rows = self._rows(climate), self._rows(candidates)
        damage = softmax(self._log_damage(climate, shares), axis=0).T
        squared = self.scaling.scale**2
        variance = np.einsum("tq,tqr,tr->t", damage, self.process.covariance(life, life), damage)
        shared = np.einsum("tq,tqc->tc", damage, self.process.covariance(life, rows))
        among, noise = self.process.covariance(rows, rows), self.process.noise_variance(rows).T
        left = np.diagonal(among, axis1=1, axis2=2).copy()
        # The covariance given the runs chosen so far is `among` less factorᵀ·factor.
        factor = np.zeros((len(among), planned + count, len(rows)))
        free = np.arange(len(rows)) >= planned
        before, chosen = variance.copy(), []
        for step in range(planned + count):
            gain = squared @ (shared**2 / (left + noise))
            best = step if step < planned else int(np.where(free, gain, -1).argmax())
            deviation = np.sqrt(left[:, best] + noise[:, best])
            earlier = np.einsum("ts,tsc->tc", factor[:, :step, best], factor[:, :step])
            column = factor[:, step] = (among[:, best] - earlier) / deviation[:, None]
            learnt = shared[:, best] / deviation
            shared -= learnt[:, None] * column
            left = np.maximum(left - column**2, 0)
            variance = np.maximum(variance - learnt**2, 0)
            if step < planned:
                before = variance
            else:
                chosen.append(best)
                free[best] = repeats
        return Batch(chosen, np.sqrt(squared * before), np.sqrt(squared * variance))

    def _rows(self, conditions: pd.DataFrame) -> Rows:
        return Rows(conditions[self.inputs].astype(float).fillna(self.blanks).to_numpy())

    def _log_damage(self, climate: pd.DataFrame, shares: Array) -> Array:
        """[condition, DEL]: the log of its share of time times E[DEL^m] over the seeds."""
        rows, scale, m = self._rows(climate), self.scaling.scale, self.exponents
        median = self.process.predict(rows) * scale + self.scaling.centre
        scatter = self.process.noise_variance(rows) * scale**2
        return np.log(np.maximum(shares, 1e-300))[:, None] + m * median + m**2 * scatter / 2
