"""What a surrogate says a lower set-point does to energy and loads, over a site's winds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.fatigue.lifetime import power_mean, weibull_weights
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.metrics import INTERVAL, Array
from windfatigue.studies.definition import DeratingSettings
from windfatigue.studies.sections import Estimate
from windfatigue.training.plans import Plan

OWN, UPSTREAM = "own", "upstream"
_ALONE = 0.0
_MOST_LEVELS = 6
# What follows from the upstream set-point, and so cannot be held still while that changes.
_OF_THE_WAKE = ("waked_", "upstream_ct")


@dataclass(frozen=True)
class Scenarios:
    """The database's own wind conditions, each with every set-point in turn.

    `levels` holds each lever's set-points, from the highest down, which is the reference.
    """

    settings: DeratingSettings
    rows: Dataset
    weights: Array
    levels: dict[str, list[float]]
    # Whether the database has the turbine alone, which then stands for the upstream one.
    has_lone_turbine: bool

    @classmethod
    def of(cls, settings: DeratingSettings, plan: Plan, turbine: str) -> Self:
        task, rows = plan.task, plan.dataset.of_turbine(turbine)
        for key, names, kind in (
            ("power", task.targets, "target"),
            ("setpoint", task.inputs, "input"),
            ("upstream_setpoint", task.inputs, "input"),
        ):
            if (name := getattr(settings, key)) is not None and name not in names:
                raise InputError(
                    f"The derating analysis needs the {kind} '{name}', which this run on "
                    f"{rows.name} lacks. Add it, or change derating.{key} in the study's file. "
                    + suggestion(name, names)
                )
        if rows.wind_speed is None or not any(c.is_del for c in task.targets.values()):
            raise InputError(f"Derating needs the wind speed of {rows.name}, and a DEL as target.")
        rows = rows.take(np.isfinite(rows.values([rows.wind_speed, *task.inputs])).all(axis=1))
        own = _levels(rows, settings.setpoint)
        levels, alone = {OWN: own}, False
        if settings.upstream_setpoint is not None:
            wake = [name for name in task.inputs if name.startswith(_OF_THE_WAKE)]
            if wake or task.series:
                raise InputError(
                    f"The upstream set-point cannot be varied while {listing(wake) or 'the wind'} "
                    "is an input, as that depends on it. Take it out of the inputs, or set "
                    "derating.upstream_setpoint to null in the study's file."
                )
            upstream = _levels(rows, settings.upstream_setpoint)
            alone = bool((rows.values([settings.upstream_setpoint]) == _ALONE).any())
            # The upstream turbine's power is known only at set-points that ours was run at.
            known = [level for level in upstream if own[-1] <= level <= own[0]]
            alone = alone and len(known) > 1
            levels[UPSTREAM] = known if alone else upstream
        speeds = rows.values([str(rows.wind_speed)])[:, 0]
        weights = weibull_weights(speeds, settings.mean_wind_speed, shape=settings.weibull_shape)
        return cls(settings, rows, weights, levels, alone)

    def changes(self, surrogate: Surrogate) -> pd.DataFrame:
        """[(lever, set-point), target]: the relative change in energy and in each lifetime DEL.

        The column "pair" is the energy of both turbines together, where that can be known.
        """
        found = {}
        for lever, levels in self.levels.items():
            totals = pd.DataFrame([self._totals(surrogate, lever, at) for at in levels], levels)
            found[lever] = totals / totals.iloc[0] - 1
        return pd.concat(found)

    def _totals(self, surrogate: Surrogate, lever: str, level: float) -> dict[str, float]:
        power = self.settings.power
        at = {name: levels[0] for name, levels in self.levels.items()} | {lever: level}
        predicted = self._predicted(surrogate, at[OWN], at.get(UPSTREAM))
        totals = {power: float(self.weights @ predicted[power])}
        if lever == UPSTREAM and self.has_lone_turbine:
            upstream = self._predicted(surrogate, level, _ALONE)[power]
            totals["pair"] = totals[power] + float(self.weights @ upstream)
        for name, column in surrogate.task.targets.items():
            if column.wohler_exponent is not None:
                dels = predicted[name].clip(lower=0)
                totals[name] = power_mean(dels, column.wohler_exponent, weights=self.weights)
        return totals

    def _predicted(self, surrogate: Surrogate, own: float, upstream: float | None) -> pd.DataFrame:
        values = {self.settings.setpoint: own}
        if self.settings.upstream_setpoint is not None and upstream is not None:
            values[self.settings.upstream_setpoint] = upstream
        return surrogate.predict(replace(self.rows, table=self.rows.table.assign(**values)))


def jackknife(value: float, without_each: Sequence[float]) -> Estimate:
    """A 90 % interval from the estimates that each lack one of k equal groups of the rows."""
    from scipy import stats

    groups = len(without_each)
    error = np.sqrt((groups - 1) * np.var(without_each))
    reach = float(stats.t.ppf((1 + INTERVAL) / 2, groups - 1) * error)
    return Estimate(value, value - reach, value + reach) if np.isfinite(reach) else Estimate(None)


def _levels(rows: Dataset, column: str) -> list[float]:
    values = np.unique(rows.values([column]).round(6))
    values = values[values > _ALONE][::-1]
    if len(values) < 2:
        raise InputError(
            f"'{column}' does not vary in {rows.name}, so its effect cannot be learnt. Use data "
            "with several set-points."
        )
    if len(values) > _MOST_LEVELS:
        values = np.linspace(values[0], values[-1], _MOST_LEVELS).round(6)
    return values.tolist()
