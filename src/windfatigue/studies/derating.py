"""Load against lost power, for the own and the upstream set-point (Gasparis et al. 2020)."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, replace
from typing import cast

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.fatigue.equivalent_load import power_mean, weibull_weights
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.metrics import student
from windfatigue.progress import track
from windfatigue.studies.paired import (
    IntervalEstimate,
    PairedPredictions,
    Picture,
    Section,
    Table,
    joined,
    mean,
    number,
)
from windfatigue.studies.variants import DeratingSettings
from windfatigue.training.fitting import FitRequest
from windfatigue.training.plans import Plan, make_job

OWN, UPSTREAM = "own", "upstream"
_ALONE = 0.0
_MOST_LEVELS = 6
# What follows from the upstream set-point, and so cannot be held still while that changes.
_OF_THE_WAKE = ("waked_", "upstream_ct")
# By set-point, and then by target.
Changes = dict[float, dict[str, IntervalEstimate]]
_WHOSE = {OWN: "the turbine's own set-point", UPSTREAM: "the upstream set-point"}
_MOST_NAMED = 2
# The least R² that passes without a warning. Power has little scatter from seed to seed.
_GOOD_FOR_POWER, _GOOD_FOR_LOADS = 0.9, 0.5


class Scenarios:
    """The dataset's own wind conditions, each with every set-point in turn.

    `levels` holds each lever's set-points, from the highest down, which is the reference. If the
    dataset `has_lone_turbine`, that stands for the upstream one.
    """

    def __init__(self, settings: DeratingSettings, plan: Plan, turbine: str) -> None:
        task, rows = plan.task, plan.dataset.of_turbine(turbine)
        means = (n for n, c in task.targets.items() if (c.role, c.statistic) == ("power", "mean"))
        self.power = settings.power or next(means, "power_mean")
        for key, name, names, kind in (
            ("power", self.power, task.targets, "target"),
            ("setpoint", settings.setpoint, task.inputs, "input"),
            ("upstream_setpoint", settings.upstream_setpoint, task.inputs, "input"),
        ):
            if name is not None and name not in names:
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
        self.settings, self.rows, self.levels, self.has_lone_turbine = settings, rows, levels, alone
        mean_speed, shape = settings.mean_wind_speed, settings.weibull_shape
        self.weights = weibull_weights(speeds, mean_speed, shape=shape)

    def changes(self, surrogate: Surrogate) -> pd.DataFrame:
        """[(lever, set-point), target]: the relative change in energy and in each lifetime DEL.

        The column "pair" is the energy of both turbines together, where that can be known.
        """
        found = {}
        for lever, levels in self.levels.items():
            totals = pd.DataFrame([self._totals(surrogate, lever, at) for at in levels], levels)
            found[lever] = totals / totals.iloc[0] - 1
        return pd.concat(found)

    def energy(self, found: dict[str, IntervalEstimate]) -> IntervalEstimate:
        return found.get("pair", found[self.power])

    def _totals(self, surrogate: Surrogate, lever: str, level: float) -> dict[str, float]:
        power = self.power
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


def jackknife(value: float, without_each: Sequence[float]) -> IntervalEstimate:
    """A 90 % interval from the estimates that each lack one of k equal groups of the rows."""
    groups = len(without_each)
    error = np.sqrt((groups - 1) * np.var(without_each))
    reach = student(groups - 1) * float(error)
    if not np.isfinite(reach):
        return IntervalEstimate(None)
    return IntervalEstimate(value, value - reach, value + reach)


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


def check(settings: DeratingSettings, plan: Plan) -> None:
    config = plan.config
    if config.split.method != "kfold" or config.transfer.method != "none":
        raise InputError(
            "The intervals of the derating analysis come from fitting afresh without each fold. "
            "Use split=kfold and transfer=none."
        )
    if len(plan.turbines) > 1:
        raise InputError(
            f"The derating analysis is of one turbine, not of {listing(plan.turbines)}. Name it "
            "in data.turbines."
        )
    Scenarios(settings, plan, plan.turbines[0])


def analyse(paired: PairedPredictions) -> Section:
    plan, turbine = paired.baseline.plan, paired.turbines[0]
    scenarios, config = Scenarios(paired.study.derating, plan, turbine), plan.config
    whole = scenarios.changes(paired.baseline.surrogate(turbine))
    request = FitRequest(make_job(plan, turbine), config.model, config.trainer, config.seed)
    folds = track(request.job.folds, "Refitting for the intervals", len(request.job.folds))
    # Studies refuse time histories, so each fit is a Surrogate.
    refits = [
        scenarios.changes(cast(Surrogate, request.fit(fold, lambda *_: None))) for fold in folds
    ]
    changes: dict[str, Changes] = {lever: {} for lever in scenarios.levels}
    for lever, levels in scenarios.levels.items():
        for level in levels[1:]:
            changes[lever][level] = {
                name: jackknife(value, [each.loc[(lever, level), name] for each in refits])
                for name, value in whole.loc[(lever, level)].dropna().items()
            }
    dels = paired.dels
    findings = [_finding(scenarios, lever, changes[lever], dels) for lever in changes]
    scores = paired.scores[paired.baseline.name]["r2"]
    r2 = {name: mean(scores[:, place]).value for place, name in enumerate(paired.targets)}
    floors = {scenarios.power: _GOOD_FOR_POWER} | dict.fromkeys(dels, _GOOD_FOR_LOADS)
    if weak := [name for name, floor in floors.items() if (r2[name] or 0.0) < floor]:
        findings.append(
            "Do not rely on the changes in "
            + joined([f"{name} (R² {number(r2[name], '.2f')})" for name in weak])
            + ", which the surrogate predicts poorly on rows that it was not fitted on."
        )
    parts: list[str | Table | Picture] = [_plot(scenarios, changes, dels), _method(scenarios)]
    parts += [_table(scenarios, lever, changes[lever]) for lever in changes]
    numbers = {
        lever: [
            {"setpoint": level, "change": {name: asdict(each) for name, each in found.items()}}
            for level, found in changes[lever].items()
        ]
        for lever in changes
    }
    return Section("Load against lost power", findings, parts, numbers)


def _finding(scenarios: Scenarios, lever: str, changes: Changes, dels: list[str]) -> str:
    highest, *_, lowest = scenarios.levels[lever]
    found = changes[lowest]
    whose = "the two turbines' energy" if "pair" in found else "this turbine's energy"
    text = (
        f"Lowering {_WHOSE[lever]} from {highest:g} to {lowest:g} changes {whose} by "
        f"{scenarios.energy(found):+.1%}."
    )
    by_size = sorted(dels, key=lambda name: -abs(found[name].value or 0.0))
    clauses = []
    for sign, verb in ((-1, "fall"), (1, "rise")):
        if moved := [name for name in by_size if found[name].sign == sign]:
            named = joined([f"{name} at {found[name]:+.1%}" for name in moved[:_MOST_NAMED]])
            most = "most of all " * (len(moved) > _MOST_NAMED)
            clauses.append(f"{len(moved)} {verb}{'s' * (len(moved) == 1)}, {most}{named}")
    if not clauses:
        return f"{text} The change in every load is within chance."
    if unmoved := sum(not found[name].sign for name in dels):
        clauses.append(f"for {unmoved} the change is within chance")
    return f"{text} Of {len(dels)} lifetime DELs, {'; '.join(clauses)}."


def _method(scenarios: Scenarios) -> str:
    settings = scenarios.settings
    speeds = scenarios.rows.values([str(scenarios.rows.wind_speed)])
    text = (
        f"The surrogate predicts the dataset's {len(speeds):,} wind conditions at each set-point, "
        "with the other turbine at its highest. They are weighted for a Weibull climate with a "
        f"mean of {settings.mean_wind_speed:g} m/s and a shape of {settings.weibull_shape:g}, and "
        f"cover {speeds.min():.0f}–{speeds.max():.0f} m/s, which is {scenarios.weights.sum():.0%} "
        "of its time. A lifetime DEL is their weighted m-th power mean; damage changes with its "
        "m-th power. The intervals are a jackknife over the folds. They show how far the answer "
        "depends on which simulations were run, and not what all fits get wrong alike: a "
        "surrogate of few, noisy runs tends to shrink a weak effect towards zero."
    )
    if scenarios.has_lone_turbine:
        text += (
            " The upstream turbine's energy is that of this turbine with none in front of it, so "
            "only the set-points that both were run at are shown."
        )
    elif UPSTREAM in scenarios.levels:
        text += " What the upstream turbine loses is not in the dataset, and is not counted."
    return text


def _table(scenarios: Scenarios, lever: str, changes: Changes) -> Table:
    names = {"pair": "energy of both turbines", scenarios.power: "energy of this turbine"}
    first = next(iter(changes.values()))
    rows = [
        [names.get(name, name), *(f"{found[name]:+.1%}" for found in changes.values())]
        for name in sorted(first, key=lambda name: name not in names)
    ]
    caption = f"Change with {_WHOSE[lever]}, against {scenarios.levels[lever][0]:g}"
    return Table(caption, ["", *(f"at {level:g}" for level in changes)], rows)


def _plot(scenarios: Scenarios, changes: dict[str, Changes], dels: list[str]) -> Picture:
    figure, panels = charts.panels(len(dels), size=(3.0, 2.6))
    for axes, name in zip(panels, dels, strict=True):
        for (lever, levels), colour in zip(changes.items(), charts.COLOURS, strict=False):
            energy = [0.0, *(scenarios.energy(found).value for found in levels.values())]
            loads = [IntervalEstimate(0.0, 0.0, 0.0), *(found[name] for found in levels.values())]
            lost = -100 * np.array(energy, float)
            values, lower, upper = 100 * np.array([astuple(each) for each in loads], float).T
            axes.fill_between(lost, lower, upper, color=colour, alpha=0.15, linewidth=0)
            axes.plot(lost, values, "o-", markersize=4, color=colour, label=_WHOSE[lever])
            end = (lost[-1], values[-1])
            axes.annotate(f"{min(levels):g}", end, (-6, 5), textcoords="offset points", c=colour)
        axes.axhline(0, color=charts.GREY, linewidth=0.8)
        axes.set(title=name, xlabel="lost energy (%)", ylabel="change in lifetime DEL (%)")
    charts.legend(figure)
    caption = "Each point is a set-point, and the bands are 90 % intervals of the load."
    if scenarios.has_lone_turbine:
        caption += " For the upstream set-point, the energy is that of both turbines together."
    return Picture(figure, caption)
