"""A worker's tasks: one turbine's rows to the little that the fleet's assessment needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.findings import daily_gains
from windfatigue.datasets.screening.limits import POWER_MIN, WIND, Values, sound_values
from windfatigue.datasets.screening.states import CURTAILED, IDLE, STATES, UNKNOWN
from windfatigue.errors import collected_warnings
from windfatigue.fleet.estimators import NO_DATA, OUTSIDE, UNFITTED, Choice, Estimator
from windfatigue.fleet.gaps import Course, Filler
from windfatigue.fleet.plan import Plan
from windfatigue.fleet.records import Records, share
from windfatigue.fleet.watch import FEWEST_TURBINES, Deviation, Watch, Weather, directions
from windfatigue.ingestion.farm import FarmPart
from windfatigue.prediction.metrics import damage_of
from windfatigue.prediction.predictor import Predictor

DAY = 86_400
SECTORS = 12
_SHOW_STARTS = (POWER_MIN, "pitch_max")
# From when, until when, and by what share an anemometer read too high. None is the period's end.
Misreading = tuple[pd.Timestamp | None, pd.Timestamp | None, float]


@dataclass(frozen=True)
class Job:
    """What travels with a turbine's part. Its own model does, so no worker holds the fleet's."""

    choice: Choice
    own: Predictor | None
    neighbours: Sequence[FarmPart]

    def estimator(self, plan: Plan) -> Estimator:
        predictors = [self.own] if self.own else [plan.lent[name] for name in self.choice.models]
        return Estimator(self.choice.basis, predictors, plan.targets)

    def beside(self, records: Records) -> Dataset:
        """The rows of the neighbours that its model takes inputs from."""
        with collected_warnings():  # their own assessments repeat them
            tables = [Records(part, records.plan).prepared.table for part in self.neighbours]
        return replace(records.rows, table=pd.concat(tables)) if tables else records.rows.take([])


@dataclass(frozen=True)
class Load:
    """One turbine's damage of one DEL."""

    # Its columns of damage.csv, and the half-widths of its interval, as far as they are known.
    line: dict[str, Any]
    margins: dict[str, float]
    # Sums over the rows: their estimates, standstill's at the loads of production, extreme loads'.
    estimated: float
    uncounted: float
    unused: float
    # For each of SECTORS; for each of STATES and then the gaps; up to each slot that is shown.
    by_direction: Values
    by_state: Values
    so_far: Values = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Summary:
    turbine: str
    loads: dict[str, Load]
    # How many rows count, and how many of them are of each kind that the caveats name.
    rows: int
    counts: dict[str, int]
    sees_state: bool
    frozen: bool
    faults: list[tuple[str, str, str, int]]
    # `Estimator.transfer_errors` on its rows: of its models, and of those that the plan compares.
    spread: pd.DataFrame | None
    at_home: pd.DataFrame | None
    deviations: list[Deviation]
    gains: dict[str, pd.Series]
    against_peers: Deviation | None = None
    notes: Sequence[str] = ()
    # `Filler.lacking` of each DEL.
    lacking: dict[str, pd.Series] = field(default_factory=dict)


def as_peer(part: FarmPart, job: Job, plan: Plan) -> tuple[Summary, Course, Weather]:
    """As far as it can be known without the other turbines."""
    with collected_warnings() as notes:
        summary, course = _estimated(records := Records(part, plan), job)
    return replace(summary, notes=notes), course, Watch(records).weather()


def summarise(
    part: FarmPart,
    job: Job,
    begun: tuple[Summary, Course] | None,
    plan: Plan,
    fillers: Sequence[Filler],
    weather: Weather,
) -> Summary:
    """`begun` is what `as_peer` gave, if the turbine is one."""
    with collected_warnings() as notes:
        records = Records(part, plan)
        summary, course = begun or _estimated(records, job)
    loads = {each.target: _filled(summary.loads[each.target], each, course) for each in fillers}
    summary = replace(summary, loads=loads, notes=summary.notes or notes)
    if plan.timeline.times is None:
        return summary
    watch, own = Watch(records), job.choice.basis == "own"
    trained = job.estimator(plan).predictors[0].preparation.states if own else None
    compared = WIND in records.rows.table and len(plan.turbines) >= FEWEST_TURBINES
    return replace(
        summary,
        deviations=[*watch.inputs(weather, trained), *summary.deviations],
        against_peers=watch.wind_against(weather) if compared else None,
        lacking={each.target: each.lacking(course) for each in fillers},
    )


def corrected(part: FarmPart, job: Job, changes: list[Misreading], plan: Plan) -> dict[str, float]:
    """The sum of each DEL's estimates if the anemometer had kept reading as it did."""
    with collected_warnings():  # its summary has them
        records, estimator = Records(part, plan), job.estimator(plan)
    assert plan.timeline.times is not None
    rows, times, gains = (
        records.rows,
        plan.timeline.times[records.slots],
        np.ones(len(records.rows)),
    )
    for start, end, change in changes:
        begun = times >= np.datetime64(start or times[0])
        gains[begun & (times <= np.datetime64(end or times[-1]))] *= 1 + change
    names = [name for name, column in rows.schema.columns.items() if column.role == "wind_speed"]
    undone = rows.with_columns({name: sound_values(rows, name) / gains for name in names}, {})
    sums = estimator.estimate(undone, job.beside(records))[~records.uncounted(estimator)].sum()
    return {name: sums[f"{name}_damage"] * plan.periods_per_row for name in plan.targets}


def _estimated(records: Records, job: Job) -> tuple[Summary, Course]:
    plan, rows, states = records.plan, records.rows, records.states
    estimator, measured = job.estimator(plan), records.measured()
    found = records.estimates(estimator, job.beside(records))
    sectors = np.round(directions(rows) / (360 / SECTORS)) % SECTORS
    loads = {
        name: _load(records, estimator, found, name, measured.get(name), sectors)
        for name in plan.targets
    }
    deviations, gains, first = [], {}, next(iter(plan.targets))
    if plan.timeline.times is not None:
        watch, own = Watch(records), estimator.basis == "own"
        for name, values in measured.items():
            deviations.append(watch.residual(name, values, found[name].to_numpy(), own))
        deviations.append(watch.domain(np.where(found[first].notna(), found[OUTSIDE], np.nan)))
        gains = dict(daily_gains(rows.with_columns(measured, {})))
    kinds = {
        "uncounted": records.uncounted(estimator),
        "assumed running": (states == UNKNOWN) & found[f"{first}_damage"].notna().to_numpy(),
        "curtailed": states == CURTAILED,
        "with state": states != UNKNOWN,
        "with direction": ~np.isnan(sectors),
        "with extremes": ~np.isnan(np.fmax(*(sound_values(rows, n) for n in _SHOW_STARTS))),
    }
    for name in plan.reader.preparation.assumed:
        kinds[f"without {name}"] = np.isnan(sound_values(rows, name))
    compared = [plan.lent[name] for name in plan.compared if records.turbine in plan.compared]
    summary = Summary(
        turbine=records.turbine,
        loads=loads,
        rows=len(rows),
        counts={kind: int(at.sum()) for kind, at in kinds.items()},
        sees_state=estimator.sees_state,
        frozen=records.frozen,
        faults=records.faults,
        spread=estimator.transfer_errors(rows),
        at_home=Estimator("fleet", compared, plan.targets).transfer_errors(rows),
        deviations=deviations,
        gains=gains,
    )
    damage = {
        name: records.spread(found[f"{name}_damage"].to_numpy() * plan.periods_per_row)
        for name in plan.targets
    }
    idle, stopped = (records.spread(at) == 1 for at in (states == IDLE, records.stopped))
    wind = records.spread(records.wind)
    return summary, Course(records.turbine, records.counted, damage, wind, idle, stopped)


def _load(
    records: Records,
    estimator: Estimator,
    found: pd.DataFrame,
    target: str,
    measured: Values | None,
    sectors: Values,
) -> Load:
    """Before its gaps are filled."""
    plan, states, slots = records.plan, records.states, records.counted.sum()
    column, scale = plan.targets[target], plan.periods_per_row
    damage = found[f"{target}_damage"].to_numpy() * scale
    known, predicted, total = ~np.isnan(damage), found[target].notna(), float(np.nansum(damage))
    # Over the rows that have both a sound measurement and an estimate.
    measured = np.full(len(damage), np.nan) if measured is None else measured
    both = known & ~np.isnan(measured)
    gauged = damage_of(measured[both], column).sum() if both.any() else np.nan
    line = {
        "turbine": records.turbine,
        "target": target,
        "unit": column.unit,
        "wohler_exponent": column.wohler_exponent,
        "equivalent_cycles": column.equivalent_cycles or 1.0,
        "basis": estimator.basis if known.any() else NO_DATA,
        "days": slots * plan.timeline.period / DAY,
        "training_days": estimator.measured_rows * plan.period / DAY,
        "outside_share": (found[OUTSIDE] & predicted).sum() / slots,
        # Gaps are filled from the estimates, and so are extrapolated as much as those are.
        "outside_damage_share": (found[f"{target}_outside"] * damage).sum() / (total or 1),
        "extreme_share": (found[f"{target}_extreme"] > 0).sum() / slots,
        "unfitted_state_share": (found[UNFITTED] & predicted).sum() / slots,
        "measured_share": both.sum() / slots,
        "measured_damage": gauged,
        "measured_ratio": gauged / (damage[both].sum() or np.nan),
        "idle_share": share(states == IDLE, states != UNKNOWN),
        "stopped_share": records.stopped_share,
    }
    margins = {
        "model": estimator.margin(target, records.spread(damage)),
        # Rows outside the domain may all be off the same way.
        "domain": (found[f"{target}_margin"] * damage).sum() / (total or 1),
    }
    uncounted, unused = (found[f"{target}_{of}"].sum() * scale for of in ("uncounted", "extreme"))
    faced = known & ~np.isnan(sectors)
    by_direction = np.bincount(sectors[faced].astype(int), damage[faced], SECTORS).astype(float)
    by_state = np.bincount(states[known], damage[known], len(STATES)).astype(float)
    return Load(line, margins, total, uncounted, unused, by_direction, by_state)


def _filled(load: Load, filler: Filler, course: Course) -> Load:
    filling, slots = filler.fill(course), course.counted.sum()
    total, filled = filling.damage.sum(), filling.damage[filling.filled].sum()
    line = {
        "damage": total,
        "filled_share": filling.filled.sum() / slots,
        "filled_damage_share": filled / (total or 1),
    }
    margins = {
        "gaps": filling.margin * line["filled_damage_share"],
        # Extreme loads may be real.
        "domain": load.margins["domain"] + np.log1p(load.unused / (total or 1)),
    }
    return replace(
        load,
        line=load.line | line,
        margins=load.margins | margins,
        by_state=np.append(load.by_state, filled),
        so_far=filling.damage.cumsum()[filler.timeline.shown],
    )
