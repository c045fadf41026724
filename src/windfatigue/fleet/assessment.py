"""The damage of each turbine and DEL, with its interval, rank, life used and caveats."""

from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.limits import sound_values
from windfatigue.datasets.screening.states import IDLE, UNKNOWN
from windfatigue.errors import collected_warnings
from windfatigue.fatigue.equivalent_load import SECONDS_PER_YEAR
from windfatigue.fleet.caveats import cautions_of, caveats
from windfatigue.fleet.design import Design
from windfatigue.fleet.drift import FLEET, Alarm, Drift, drift_of
from windfatigue.fleet.records import (
    MOSTLY_STOPPED,
    NO_DATA,
    OUTSIDE,
    UNFITTED,
    Records,
)
from windfatigue.fleet.uncertainty import Filling, combined, fill
from windfatigue.prediction.metrics import damage_of
from windfatigue.prediction.model import Model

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

_DAY = 86_400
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
    # What `Estimator.transfer_among` gives; empty if no turbine relies on it.
    transfer: pd.DataFrame
    records: Records
    fillings: dict[str, Filling]
    design: Design
    # What must be read before the table. `notes` begins with them.
    cautions: list[str]
    notes: list[str]

    @property
    def description(self) -> dict[Hashable, object]:
        """What travels with the table."""
        drift = [alarm.summary() for alarm in self.drift.alarms]
        return {"versions": self.records.model.versions, "drift": drift, "notes": self.notes}

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *(f"Drift. {alarm}." for alarm in self.drift.alarms)]


def assess(
    model: Model,
    rows: Dataset,
    design: Design = _NO_DESIGN,
    start: date | None = None,
    end: date | None = None,
) -> Assessment:
    """The period runs from the first stamp of any turbine to the last, unless days are given."""
    with collected_warnings() as notes:
        records = Records(model, rows, start, end, design)
    timeline, drift = records.timeline, drift_of(records)
    pooled = [each for each in records.estimators if len(each.predictors) > 1]
    transfer = pooled[0].transfer_among(records.rows) if pooled else pd.DataFrame()
    wind = timeline.spread(records.wind)
    idle, stopped = (timeline.spread(at) == 1 for at in (records.states == IDLE, records.stopped))
    damage = {name: timeline.spread(records.damage(name)) for name in records.targets}
    fillings = {name: fill(timeline, damage[name], wind, idle, stopped) for name in records.targets}
    lines, margins = [], []
    for code, estimator in enumerate(records.estimators):
        own = records.rows.take(timeline.rows_of(code))
        moved = estimator.transfer_margins(own, transfer) if len(estimator.predictors) > 1 else {}
        misread = _anemometer_margins(records, code, own, drift.alarms)
        for name, filling in fillings.items():
            line = _sums(records, code, name, filling)
            margin = {
                "model": estimator.margin(name, damage[name][code]),
                "transfer": moved.get(name, 0.0),
                "gaps": filling.margins[code] * line["filled_damage_share"],
                "domain": _domain_margin(records, code, name, line["damage"]),
                "anemometer": misread.get(name, 0.0),
            }
            factor = np.exp(combined(*margin.values()))
            line["damage_lower"] = line["damage"] / factor
            # Idling may load a tower as much as production does, above all in waves.
            uncounted = records.estimates[f"{name}_uncounted"].iloc[timeline.rows_of(code)].sum()
            line["damage_upper"] = line["damage"] * factor + uncounted * records.periods_per_row
            lines.append(line | _measured(records, code, name) | _life(records, design, line))
            margins.append(margin)
    table = pd.DataFrame(lines, columns=COLUMNS)
    by_target = table.groupby("target", sort=False)
    table["rank"] = by_target["damage"].rank(method="min", ascending=False).astype(int)
    table["relative_damage"] = table["damage"] / by_target["damage"].transform(fleet_median)
    order = np.lexsort((table["rank"], by_target.ngroup()))
    table = table.iloc[order].reset_index(drop=True)
    parts = pd.DataFrame(margins).iloc[order].reset_index(drop=True)
    cautions = list(cautions_of(table, records, design))
    notes = [*cautions, *notes, *caveats(table, records, design)]
    return Assessment(table, parts, drift, transfer, records, fillings, design, cautions, notes)


def fleet_median(damage: pd.Series) -> float:
    """Where most turbines have no damage, that of the others."""
    return float(damage.median() or (damage[damage > 0].median() if damage.any() else 1))


def _sums(records: Records, code: int, target: str, filling: Filling) -> _Line:
    timeline, column = records.timeline, records.targets[target]
    estimator = records.estimators[code]
    at, slots = timeline.rows_of(code), timeline.counted[code].sum()
    own, damage = records.estimates.iloc[at], records.damage(target)[at]
    predicted, total = own[target].notna(), filling.damage[code].sum()
    # Gaps are filled from the estimates, and so are extrapolated as much as those are.
    extrapolated = (own[f"{target}_outside"] * damage).sum()
    cycles = (column.equivalent_cycles or 1.0) * timeline.seconds[code] / records.period
    return {
        "turbine": timeline.turbines[code],
        "target": target,
        "damage": total,
        "equivalent_del": (total / cycles) ** (1 / (column.wohler_exponent or 1.0)),
        "unit": column.unit,
        "wohler_exponent": column.wohler_exponent,
        "equivalent_cycles": column.equivalent_cycles or 1.0,
        "basis": estimator.basis if np.isfinite(damage).any() else NO_DATA,
        "days": timeline.seconds[code] / _DAY,
        "training_days": estimator.measured_rows * records.period / _DAY,
        "filled_share": filling.filled[code].sum() / slots,
        "filled_damage_share": filling.damage[code, filling.filled[code]].sum() / (total or 1),
        "outside_share": (own[OUTSIDE] & predicted).sum() / slots,
        "outside_damage_share": extrapolated / (np.nansum(damage) or 1),
        "extreme_share": (own[f"{target}_extreme"] > 0).sum() / slots,
        "unfitted_state_share": (own[UNFITTED] & predicted).sum() / slots,
        "idle_share": records.share(code, records.states == IDLE, records.states != UNKNOWN),
        "stopped_share": records.stopped_share(code),
        "other_turbine": bool(estimator.match.difference),
    }


def _domain_margin(records: Records, code: int, target: str, total: float) -> float:
    """Rows outside the domain may all be off the same way, and extreme loads may be real."""
    own = records.estimates.iloc[records.timeline.rows_of(code)]
    damage = own[f"{target}_damage"]
    extrapolated = (damage * own[f"{target}_margin"]).sum() / (damage.sum() or 1)
    unused = own[f"{target}_extreme"].sum() * records.periods_per_row
    return float(extrapolated + np.log1p(unused / (total or 1)))


def _anemometer_margins(
    records: Records, code: int, own: Dataset, alarms: list[Alarm]
) -> dict[str, float]:
    """How much the damage would change if the anemometer had kept reading as it did."""
    timeline, estimator = records.timeline, records.estimators[code]
    ours = [a for a in alarms if a.is_anemometer and a.turbine in (timeline.turbines[code], FLEET)]
    if not ours or timeline.times is None or not len(own):
        return {}
    at, gains = timeline.rows_of(code), np.ones(len(own))
    times = timeline.times[timeline.slots[at]]
    for alarm in ours:
        begun = times >= np.datetime64(alarm.start or times[0])
        gains[begun & (times <= np.datetime64(alarm.end or times[-1]))] *= 1 + alarm.change
    names = [name for name, column in own.schema.columns.items() if column.role == "wind_speed"]
    undone = own.with_columns({name: sound_values(own, name) / gains for name in names}, {})
    counted = ~records.uncounted[at]
    before = records.estimates.iloc[at].sum()
    after = estimator.estimate(undone, records.rows)[counted].sum()
    return {
        name: abs(float(np.log(after[f"{name}_damage"] / before[f"{name}_damage"])))
        for name in records.targets
        if after[f"{name}_damage"] > 0 and before[f"{name}_damage"] > 0
    }


def _measured(records: Records, code: int, target: str) -> dict[str, float]:
    """Over the rows that have both a sound measurement and an estimate."""
    at = records.timeline.rows_of(code)
    loads = records.measured[target][at] if target in records.measured else np.full(len(at), np.nan)
    predicted = records.damage(target)[at]
    both = ~np.isnan(loads) & ~np.isnan(predicted)
    measured = damage_of(loads[both], records.targets[target]).sum() if both.any() else np.nan
    return {
        "measured_share": both.sum() / records.timeline.counted[code].sum(),
        "measured_damage": measured,
        "measured_ratio": measured / (predicted[both].sum() or np.nan),
    }


def _life(records: Records, design: Design, line: _Line) -> dict[str, float]:
    """Before and after the period, damage is taken to grow at the period's mean rate."""
    withheld = line["other_turbine"] or line["stopped_share"] > MOSTLY_STOPPED
    if line["target"] not in design.dels or withheld:
        return {}
    assert design.life_years is not None  # `Design.check` has seen to it
    # A year's damage at the equivalent DEL, over the design damage Neq·DEL^m of the whole life.
    yearly = line["equivalent_cycles"] / records.period * SECONDS_PER_YEAR
    load = line["equivalent_del"] / design.dels[line["target"]]
    rate = yearly / (design.equivalent_cycles or yearly * design.life_years)
    rate *= load ** line["wohler_exponent"]
    age = line["days"] * _DAY
    if since := design.commissioning_of(line["turbine"]):
        age = (records.timeline.end - np.datetime64(since)) / np.timedelta64(1, "s")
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
