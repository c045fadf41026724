"""The damage of each turbine and DEL, with its interval, rank, life used and caveats.

Only workers see rows, a turbine at a time: first to survey them, then those of the few peers that
stand for the fleet in each period, then all, and all again if others had data that the peers
lacked. What is done here needs only their summaries.
"""

import operator
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.cluster import Cluster
from windfatigue.errors import InputError, collected_warnings, listing, summed, warn
from windfatigue.fatigue.equivalent_load import SECONDS_PER_YEAR
from windfatigue.fleet.caveats import Fleet, cautions_of, caveats
from windfatigue.fleet.design import Design
from windfatigue.fleet.drift import FLEET, Alarm, Drift, drift_of
from windfatigue.fleet.estimators import NO_DATA, Choice
from windfatigue.fleet.gaps import Filler
from windfatigue.fleet.plan import Plan, no_damage, plan_of
from windfatigue.fleet.records import MOSTLY_STOPPED
from windfatigue.fleet.summary import DAY, Job, Summary, as_peer, corrected, summarise
from windfatigue.fleet.watch import Weather
from windfatigue.ingestion.farm import Farm, map_parts
from windfatigue.prediction.model import Model
from windfatigue.prediction.uncertainty import combined, transfer_margin

# Of damage.csv, which always has them all. docs/damage.md gives their meaning.
COLUMNS = [
    *("turbine", "target", "damage", "damage_lower", "damage_upper", "rank", "relative_damage"),
    *("equivalent_del", "unit", "wohler_exponent", "equivalent_cycles"),
    *("basis", "days", "training_days", "filled_share", "filled_damage_share"),
    *("outside_share", "outside_damage_share", "extreme_share", "unfitted_state_share"),
    *("measured_share", "measured_damage", "measured_ratio"),
    *("age_years", "life_consumed", "life_consumed_lower", "life_consumed_upper"),
    *("remaining_years", "remaining_years_lower", "remaining_years_upper"),
    *("idle_share", "stopped_share", "other_turbine"),
]

_SOURCES = ["model", "transfer", "gaps", "domain", "anemometer"]
_NO_DESIGN = Design()
# A row of the table, by column.
_Line = dict[str, Any]


@dataclass(frozen=True)
class Assessment:
    # COLUMNS for each target and turbine, the most damaged first.
    table: pd.DataFrame
    # In the same order, the half-width of the interval of log damage that each source gives.
    margins: pd.DataFrame
    drift: Drift
    # `Estimator.transfer_errors`, each on its own turbine; empty if no turbine relies on it.
    transfer: pd.DataFrame
    fleet: Fleet
    # What must be read before the table. `notes` begins with them.
    cautions: list[str]
    notes: list[str]

    @property
    def description(self) -> dict[Hashable, object]:
        """What travels with the table."""
        drift = [alarm.summary() for alarm in self.drift.alarms]
        return {"versions": self.fleet.model.versions, "drift": drift, "notes": self.notes}

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *(f"Drift. {alarm}." for alarm in self.drift.alarms)]


def assess(
    model: Model,
    farm: Farm,
    design: Design = _NO_DESIGN,
    start: date | None = None,
    end: date | None = None,
    pool: Cluster | None = None,
) -> Assessment:
    """The period runs from the first stamp of any turbine to the last, unless days are given."""
    pool = pool or Cluster(1)
    with collected_warnings() as notes:
        plan, choices = plan_of(model, farm, design, (start, end), pool)
        jobs = {turbine: job_of(model, farm, turbine, each) for turbine, each in choices.items()}
        summaries = _summaries(farm, plan, jobs, pool)
        for note in summed(note for each in summaries for note in each.notes):
            warn(note)
        if frozen := listing(each.turbine for each in summaries if each.frozen):
            warn(f"Every row of {frozen} has an input that looks stuck. They are used as they are.")
    drift = drift_of(plan, summaries)
    misread = _anemometer_margins(farm, plan, jobs, summaries, drift.alarms, pool)
    return concluded(Fleet(model, plan, choices, summaries), drift, misread, notes)


def concluded(
    fleet: Fleet, drift: Drift, misread: dict[tuple[str, str], float], notes: list[str]
) -> Assessment:
    """`misread` is the anemometer's margin of each turbine and DEL that has one."""
    plan, summaries = fleet.plan, fleet.summaries
    at_home = {s.turbine: s.at_home.loc[s.turbine] for s in summaries if s.at_home is not None}
    transfer = pd.DataFrame(list(at_home.values()), list(at_home), list(plan.targets), dtype=float)
    lines, margins = [], []
    for summary in summaries:
        choice = fleet.choices[summary.turbine]
        moved = _transfer_margins(summary, transfer) if len(choice.models) > 1 else {}
        for name, load in summary.loads.items():
            line = load.line | {"other_turbine": bool(choice.match.difference)}
            cycles = line["equivalent_cycles"] * line["days"] * DAY / plan.period
            line["equivalent_del"] = (line["damage"] / cycles) ** (
                1 / (line["wohler_exponent"] or 1.0)
            )
            margin = load.margins | {
                "transfer": moved.get(name, 0.0),
                "anemometer": misread.get((summary.turbine, name), 0.0),
            }
            factor = np.exp(combined(*margin.values()))
            line["damage_lower"] = line["damage"] / factor
            # Idling may load a tower as much as production does, above all in waves.
            line["damage_upper"] = line["damage"] * factor + load.uncounted
            lines.append(line | _life(plan, line))
            margins.append(margin)
    table = pd.DataFrame(lines, columns=COLUMNS)
    by_target = table.groupby("target", sort=False)
    table["rank"] = by_target["damage"].rank(method="min", ascending=False).astype(int)
    table["relative_damage"] = table["damage"] / by_target["damage"].transform(fleet_median)
    order = np.lexsort((table["rank"], by_target.ngroup()))
    table = table.iloc[order].reset_index(drop=True)
    parts = pd.DataFrame(margins, columns=_SOURCES).iloc[order].reset_index(drop=True)
    cautions = list(cautions_of(table, fleet))
    notes = [*cautions, *notes, *caveats(table, fleet)]
    return Assessment(table, parts, drift, transfer, fleet, cautions, notes)


def fleet_median(damage: pd.Series) -> float:
    """Where most turbines have no damage, that of the others."""
    return float(damage.median() or (damage[damage > 0].median() if damage.any() else 1))


def job_of(model: Model, farm: Farm, turbine: str, choice: Choice) -> Job:
    own = model.by_turbine[turbine] if choice.models == [turbine] else None
    # Another turbine's model has other neighbours, and does without.
    first = model.by_turbine[choice.models[0]] if choice.basis == "own" else None
    names = first.preparation.neighbours.turbines if first else []
    return Job(choice, own, [farm.parts[name] for name in names if name in farm.parts])


def _summaries(farm: Farm, plan: Plan, jobs: dict[str, Job], pool: Cluster) -> list[Summary]:
    """In the order of the plan's turbines, whatever the order in which the workers finish."""
    firsts = [(farm.parts[turbine], jobs[turbine]) for turbine in plan.peers]
    title = "Estimating" if plan.peers == plan.turbines else "Estimating reference turbines"
    peers = {part.turbine: each for part, each in map_parts(pool, title, as_peer, firsts, plan)}
    begun, courses, weathers = zip(*map(peers.pop, plan.peers), strict=True)
    weather, name = Weather.median(weathers), plan.reader.empty.name
    del weathers
    if not any(summary.rows for summary in begun):
        raise InputError(f"{name} has no row in the period asked for. Check the dates.")
    for target in plan.targets:
        if all(summary.loads[target].line["basis"] == NO_DATA for summary in begun):
            raise no_damage(name, target, plan.inputs)
    fillers = [Filler.of(plan.timeline, target, courses) for target in plan.targets]
    kept = dict(zip(plan.peers, zip(begun, courses, strict=True), strict=True))
    items = [(farm.parts[turbine], jobs[turbine], kept.get(turbine)) for turbine in plan.turbines]

    def assessed(title: str, fillers: list[Filler]) -> list[Summary]:
        done = map_parts(pool, title, summarise, items, plan, fillers, weather)
        return sorted((summary for _, summary in done), key=lambda summary: summary.turbine)

    found = assessed("Assessing", fillers)
    wider = [f.widened([s.lacking[f.target] for s in found if s.lacking], courses) for f in fillers]
    if all(map(operator.is_, wider, fillers)):
        return found
    return assessed("Filling gaps from all turbines", wider)


def _transfer_margins(summary: Summary, among: pd.DataFrame) -> dict[str, float]:
    """The larger of the models' misses on each other's turbines, and their spread on this."""
    if (here := summary.spread) is None:
        return dict.fromkeys(summary.loads, np.nan)
    at_home = among.reindex(here.index).fillna(here)
    return {
        name: max(transfer_margin(errors[name].to_numpy()) for errors in (here, at_home))
        for name in summary.loads
    }


def _anemometer_margins(
    farm: Farm,
    plan: Plan,
    jobs: dict[str, Job],
    summaries: list[Summary],
    alarms: list[Alarm],
    pool: Cluster,
) -> dict[tuple[str, str], float]:
    """By turbine and DEL, how much the damage would change with the misreadings undone."""
    changes = defaultdict(list)
    for alarm in (alarm for alarm in alarms if alarm.is_anemometer):
        changes[alarm.turbine].append((alarm.start, alarm.end, alarm.change))
    loads = {each.turbine: each.loads for each in summaries if each.rows}
    misread = {turbine: changes[FLEET] + changes[turbine] for turbine in loads}
    items = [(farm.parts[turbine], jobs[turbine], own) for turbine, own in misread.items() if own]
    done = map_parts(pool, "Undoing anemometers' drift", corrected, items, plan) if items else ()
    return {
        (part.turbine, name): abs(float(np.log(after / before)))
        for part, sums in done
        for name, after in sums.items()
        if after > 0 and (before := loads[part.turbine][name].estimated) > 0
    }


def _life(plan: Plan, line: _Line) -> dict[str, float]:
    """Before and after the period, damage is taken to grow at the period's mean rate."""
    design = plan.design
    withheld = line["other_turbine"] or line["stopped_share"] > MOSTLY_STOPPED
    if line["target"] not in design.dels or withheld:
        return {}
    assert design.life_years is not None  # `Design.check` has seen to it
    # A year's damage at the equivalent DEL, over the design damage Neq·DEL^m of the whole life.
    yearly = line["equivalent_cycles"] / plan.period * SECONDS_PER_YEAR
    load = line["equivalent_del"] / design.dels[line["target"]]
    rate = yearly / (design.equivalent_cycles or yearly * design.life_years)
    rate *= load ** line["wohler_exponent"]
    age = line["days"] * DAY
    if since := design.commissioning_of(line["turbine"]):
        age = (plan.timeline.end - np.datetime64(since)) / np.timedelta64(1, "s")
    years = age / SECONDS_PER_YEAR
    low, high = (
        rate * line[f"damage_{at}"] / (line["damage"] or np.nan) for at in ("lower", "upper")
    )

    def remaining(rate: float) -> float:
        return float(np.maximum(1 / (rate or np.nan) - years, 0))

    return {
        "age_years": years,
        "life_consumed": rate * years,
        "life_consumed_lower": low * years,
        "life_consumed_upper": high * years,
        "remaining_years": remaining(rate),
        "remaining_years_lower": remaining(high),
        "remaining_years_upper": remaining(low),
    }
