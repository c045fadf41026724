"""What must be settled for the whole fleet before any turbine is assessed, from a first look."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE, Column
from windfatigue.datasets.screening.faults import is_timed, stamps_of
from windfatigue.datasets.screening.limits import POWER, WIND, column_values, sound_values
from windfatigue.datasets.screening.states import standby_power
from windfatigue.datasets.turbine_match import observe
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.fleet.design import Design
from windfatigue.fleet.estimators import Choice, choose_models, scattered
from windfatigue.fleet.reading import Reader, is_virtual_sensor, require_dels
from windfatigue.fleet.timeline import Timeline, days_of
from windfatigue.ingestion.farm import Farm, FarmPart, map_parts
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor

# Up to this many turbines stand for the fleet in each period: its wind, and its damage in a gap.
MOST_PEERS = 16
# Rows that tell the turbines' type: of the whole fleet, and the least of each turbine.
_SAMPLED, _LEAST_SAMPLED = 1_000_000, 2000


@dataclass(frozen=True)
class Plan:
    """What each worker gets once."""

    reader: Reader
    timeline: Timeline
    design: Design
    turbines: list[str]
    peers: list[str]
    targets: dict[str, Column]
    # The targets that some turbine measures.
    gauged: list[str]
    # The seconds that one of the model's DELs covers.
    period: float
    standby: float
    # The models that speak for other turbines than their own, and those compared with each other.
    lent: dict[str, Predictor]
    compared: list[str]

    @property
    def periods_per_row(self) -> float:
        return self.timeline.period / self.period

    @property
    def inputs(self) -> list[str]:
        return list(self.targets if self.reader.given else self.reader.preparation.task.inputs)


@dataclass(frozen=True)
class _Look:
    # `days_of` the rows. Those of a separate file of loads must not lengthen the period.
    days: pd.DataFrame
    # For each day, the rows that have every input.
    usable: pd.Series
    # Wind and power, of evenly spaced rows that have power.
    sample: pd.DataFrame
    measured: set[str]


def _look(part: FarmPart, reader: Reader, inputs: list[str], most: int) -> _Look:
    with collected_warnings():  # the turbine's assessment repeats them
        rows = reader.read(part)
    stamps = stamps_of(rows) if is_timed(rows) else np.full(len(rows), np.datetime64("NaT", "us"))
    lacking = sum((np.isnan(column_values(rows, n)) for n in inputs), np.zeros(len(rows), int))
    has_loads = rows.schema.kind == "scada" and set(rows.schema.dels) - set(inputs)
    days = days_of(stamps[lacking < len(inputs)] if inputs and has_loads else stamps)
    wind, power = sound_values(rows, WIND), sound_values(rows, POWER)
    at = np.flatnonzero(power > 0) if (power > 0).any() else np.zeros(1, int)
    at = at[:: 1 + len(at) // most]
    sample = pd.DataFrame({WIND: wind[at], POWER: power[at]})
    measured = {name for name in rows.schema.columns if rows.table[name].notna().any()}
    return _Look(days, days_of(stamps[lacking == 0])["count"], sample, measured)


def plan_of(
    model: Model, farm: Farm, design: Design, span: tuple[date | None, date | None], pool: Cluster
) -> tuple[Plan, dict[str, Choice]]:
    """With the choice of models for each turbine."""
    require_dels(model)
    reader = Reader(model.preparation, farm.empty, is_virtual_sensor(model))
    empty, parts = reader.conformed(farm.empty), dict(farm.parts)
    if not parts:
        raise InputError(f"{empty.name} has no rows. Give SCADA of at least one period.")
    if is_timed(empty) and "" in parts:
        warn(f"{parts.pop('').rows:,} rows have no time or no turbine, and were left out.")
    turbines = sorted(parts)
    columns = empty.schema.columns if reader.given else model.task.targets
    targets = {name: each for name, each in columns.items() if each.is_del}
    design.check(targets, turbines)
    period = (reader.given and empty.schema.period) or model.preparation.period
    own_period = empty.schema.period or period
    inputs = list(targets if reader.given else model.task.inputs)
    most = max(_SAMPLED // len(turbines), _LEAST_SAMPLED)
    items = [(parts[turbine],) for turbine in turbines]
    found = map_parts(pool, "Surveying", _look, items, reader, inputs, most)
    looks: dict[str, _Look] = dict(sorted((part.turbine, look) for part, look in found))
    if is_timed(empty):
        days = [look.days for look in looks.values()]
        if not any(map(len, days)) and any(look.measured for look in looks.values()):
            raise no_damage(empty.name, next(iter(targets)), inputs)
        timeline = Timeline.of(empty.name, days, own_period, span, min(len(parts), MOST_PEERS))
    elif any(span) or design.commissioned:
        raise InputError(f"{empty.name} has no timestamps, so no date can apply to it.")
    else:
        warn(
            f"{empty.name} has no timestamps. Each row counts as {own_period:g} s, and neither "
            "missing rows nor drift can be seen."
        )
        timeline = Timeline(own_period, max(part.rows for part in parts.values()))
    measured = {name for look in looks.values() for name in look.measured}
    gauged = [] if reader.given else [name for name in targets if name in measured]
    gauged = _comparable(empty, {name: targets[name] for name in gauged}, own_period == period)
    if own_period != period:
        warn(
            f"The rows cover {own_period:g} s and the model's {period:g} s. Damage "
            "is scaled by their ratio, but means, standard deviations and extremes depend on "
            "the period too, and the interval does not cover that."
        )
    peers = _peers(looks, timeline, design)
    # Rows outside the period tell the turbines' type too.
    sample = _joined(looks, empty)
    choices = choose_models(model, observe(sample), peers)
    names = {name for t, each in choices.items() if each.models != [t] for name in each.models}
    lent = {name: model.by_turbine[name] for name in sorted(names)}
    compared = next((each.models for each in choices.values() if len(each.models) > 1), [])
    standby = standby_power(sound_values(sample, POWER))
    known = targets, gauged, period, standby, lent, compared
    return Plan(reader, timeline, design, turbines, peers, *known), choices


def no_damage(name: str, target: str, inputs: list[str]) -> InputError:
    return InputError(
        f"{name} gives no finite damage for {target}. Each row needs sound values of "
        f"{listing(inputs)}, in the model's units and like those it was trained on. "
        "`windfatigue inspect` shows what is wrong with them."
    )


def _joined(looks: dict[str, _Look], empty: Dataset) -> Dataset:
    table = pd.concat([look.sample for look in looks.values()], ignore_index=True)
    codes = np.repeat(np.arange(len(looks)), [len(look.sample) for look in looks.values()])
    table[TURBINE] = pd.Categorical.from_codes(codes, pd.Index(list(looks)))
    columns = {name: each for name, each in empty.schema.columns.items() if name in table}
    return replace(empty, table=table, schema=empty.schema.replace(columns=columns))


def _peers(looks: dict[str, _Look], timeline: Timeline, design: Design) -> list[str]:
    """From all over the fleet, each next one for the days that those before it cover least."""
    turbines = scattered(list(looks))
    covers = np.zeros((len(turbines), 1 if timeline.times is None else len(timeline.days[0])))
    for row, turbine in zip(covers, turbines, strict=True):
        if timeline.times is None:
            row[:] = len(looks[turbine].measured)
            continue
        days, of_slot = timeline.days
        counts = looks[turbine].usable.reindex(days, fill_value=0).to_numpy()
        row[:] = np.ceil(2 * counts * timeline.period / 86_400).clip(max=2) / 2
        row[: of_slot[timeline.first_slot(turbine, design)]] = 0
    chosen: list[int] = []
    for _ in range(min(len(turbines), MOST_PEERS)):
        worth = covers @ 0.1 ** covers[chosen].sum(axis=0)
        worth[chosen] = -1
        chosen.append(int(np.argmax(worth >= 0.99 * worth.max())))
    return sorted(turbines[at] for at in chosen)


def _comparable(rows: Dataset, targets: dict[str, Column], same_period: bool) -> list[str]:
    """The targets that the rows have under the model's definition."""
    names = []
    for name, ours in targets.items():
        theirs = rows.schema.columns[name]
        definitions = [(each.wohler_exponent, each.equivalent_cycles) for each in (ours, theirs)]
        if same_period and (not theirs.is_del or definitions[0] == definitions[1]):
            names.append(name)
        else:
            warn(
                f"The measured {name} is not compared with the model's ({ours.definition}), as "
                "its period, exponent or Neq is another."
            )
    return names
