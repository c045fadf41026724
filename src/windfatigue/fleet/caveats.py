"""What a reader must know before trusting a damage table."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from windfatigue.datasets.schema import DEFAULT_TURBINE
from windfatigue.datasets.screening.limits import POWER, POWER_MIN
from windfatigue.datasets.turbine_match import differences
from windfatigue.errors import listing
from windfatigue.fleet.estimators import EXTREME_LOAD, MOST_LENDERS, NO_DATA, Choice
from windfatigue.fleet.plan import Plan
from windfatigue.fleet.records import MOSTLY_STOPPED
from windfatigue.fleet.summary import Summary
from windfatigue.prediction.metrics import USELESS_FACTOR
from windfatigue.prediction.model import Model

_NOTABLE_SHARE = 0.05
_NOTABLE_DAMAGE = 0.25
# Above this share of its damage from outside the domain, a turbine's figure is a guess.
MOSTLY_EXTRAPOLATED = 0.5
_DAYS_PER_YEAR = 360
# A year's rows, less the test weeks and the usual gaps.
_DAYS_OF_ALL_SEASONS = 240
_LONG_BESIDE_TRAINING = 1.5
_IMPLAUSIBLE_DESIGN = 5
_TELL_TURBULENCE = ("turbulence_intensity", "wind_std", "tower_acceleration", "std", "min", "max")


@dataclass(frozen=True)
class Fleet:
    """What the table was made from."""

    model: Model
    plan: Plan
    choices: dict[str, Choice]
    summaries: list[Summary]

    def count(self, kind: str) -> int:
        """Of all the turbines' rows of a kind of `Summary.counts`."""
        return sum(each.counts[kind] for each in self.summaries)


def caveats(table: pd.DataFrame, fleet: Fleet) -> list[str]:
    notes = [*_of_extrapolation(table), *_of_models(table, fleet), *_of_states(table, fleet)]
    return [*notes, *_of_data(table, fleet.plan), *_of_life(table, fleet)]


def _above(table: pd.DataFrame, column: str, least: float) -> str:
    """The turbines whose share is above `least` for any target, the highest first."""
    worst = table.groupby("turbine")[column].max().sort_values(ascending=False)
    return listing(
        f"{turbine} ({share:.0%})" if share >= 0.01 else f"{turbine} (under 1%)"
        for turbine, share in worst[worst > least].items()
    )


def cautions_of(table: pd.DataFrame, fleet: Fleet) -> Iterator[str]:
    task, turbines, design = fleet.model.task, fleet.plan.turbines, fleet.plan.design
    told = {word for column in task.inputs.values() for word in (column.role, column.statistic)}
    shared = table["basis"].isin(("simulations", "borrowed", "fleet")).any()
    if shared and len(turbines) > 1 and not task.series and told.isdisjoint(_TELL_TURBULENCE):
        yield (
            "Wakes reverse a ranking from mean wind alone: a waked turbine sees less wind and more "
            "turbulence, and this model sees no turbulence. Do not choose turbines by this order. "
            "Use a model that takes wind_speed_std: `train data=hybrid features=wind_speed`."
        )
    pairs = fleet.choices.items()
    if others := {name: each.match.difference for name, each in pairs if each.match.difference}:
        yield (
            f"{differences(others)} The loads shown are those of the model's turbine, and can at "
            f"most rank turbines of one type{', so life is withheld' if design.dels else ''}. "
            "Train on this type's runs or gauges. If it is the same type and was curtailed "
            "throughout, give its rated_power_kw in the layout."
        )
    if shares := _above(table, "stopped_share", MOSTLY_STOPPED):
        yield (
            f"These turbines stood idle for most of the time that had wind to run in: {shares}. "
            "Their rank tells of that standstill, not of their past"
            + (", and their life is withheld." if design.dels else ".")
        )


def _of_extrapolation(table: pd.DataFrame) -> Iterator[str]:
    if shares := _above(table, "outside_damage_share", _NOTABLE_DAMAGE):
        guessed = (table["outside_damage_share"] > MOSTLY_EXTRAPOLATED).any()
        yield (
            f"Much of the damage comes from rows outside the training domain: {shares}. "
            + ("Do not act on a figure that is mostly from such rows. " if guessed else "")
            + "Check their units, or train on data that covers them."
        )
    factors = (table["damage_upper"] / table["damage"]).groupby(table["target"]).median()
    for target, factor in factors[factors > USELESS_FACTOR].items():
        yield (
            f"The summed damage of {target} cannot be known from this model: it may be "
            f"{factor:.3g} times higher or lower. Do not take a life from it. Train on more rows."
        )
    if shares := _above(table, "extreme_share", 0):
        yield (
            f"Some rows outside the training domain gave loads above {EXTREME_LOAD:g} times the "
            f"highest that the model was fitted on, and were filled like gaps: {shares}. If such "
            "loads are real, the damage is higher than shown. Check those rows' inputs, or train "
            "on data that covers them."
        )
    if shares := _above(table, "unfitted_state_share", _NOTABLE_SHARE):
        yield (
            f"Much of the time was in operating states that the training data lacked: {shares}. "
            "Their loads are extrapolated. Train on data that has them."
        )
    trained, days = table["training_days"], table["days"]
    short = table[(trained < _DAYS_OF_ALL_SEASONS) & (days > _LONG_BESIDE_TRAINING * trained)]
    if len(short):
        yield (
            f"The damage of {short['days'].max():,.0f} days rests on as few as "
            f"{short['training_days'].min():,.0f} days of training rows. The intervals cannot "
            "cover weather that those lacked, so expect them to miss more often than one time in "
            "ten. Train on a year of loads if you can."
        )


def _of_models(table: pd.DataFrame, fleet: Fleet) -> Iterator[str]:
    model, rows = fleet.model, sum(each.rows for each in fleet.summaries)
    on = {basis: listing(sorted(set(own["turbine"]))) for basis, own in table.groupby("basis")}
    if "borrowed" in on:
        lent = (each.models[0] for each in fleet.choices.values() if each.basis == "borrowed")
        yield (
            f"The model of {listing(dict.fromkeys(lent))} is used for {on['borrowed']}. Their "
            "intervals cannot cover how turbines differ in structure, control and sensors. With a "
            "dataset's models of several turbines, they would."
        )
    if "fleet" in on and len(model.by_turbine) > MOST_LENDERS:
        yield (
            f"The damage of {on['fleet']} is the mean by at most {MOST_LENDERS} of the "
            f"{len(model.by_turbine):,} models, those of {listing(fleet.plan.lent, MOST_LENDERS)}."
        )
    if "simulations" in on:
        yield (
            "The model was fitted on simulations. The intervals cannot cover how the real turbines "
            "and their wind differ from the simulated ones, nor an anemometer's error, so trust "
            "the ranking more than the level."
        )
    for name, value in model.preparation.assumed.items():
        if fleet.count(f"without {name}") > _NOTABLE_SHARE * rows:
            yield (
                f"Rows without `{name}` are taken to have {value:g}, on which blade loads depend. "
                f"If the site's is another, add the column, or train with data.{name}=VALUE."
            )
    if "given" in on:
        yield (
            f"The DELs of {fleet.plan.reader.empty.name} are summed as they are. Their error is "
            "not known here, so there is no interval."
        )
    if NO_DATA in on:
        yield (
            f"No row of {on[NO_DATA]} gave an estimate. The damage given is the other turbines' "
            "mean, and has no interval. Check those rows' inputs with `windfatigue inspect`."
        )
    if fleet.plan.turbines == [DEFAULT_TURBINE] and DEFAULT_TURBINE not in model.by_turbine:
        taken = {"own": model.preparation.turbine, "fleet": "one turbine without gauges"}
        if whose := taken.get(table["basis"].iloc[0]):
            yield f"The rows name no turbine, and are taken to be of {whose}."
    levels = {each.preparation.filter_level for each in model.by_turbine.values()} - {"none"}
    if levels and "simulations" not in on:
        yield (
            f"The model was trained with filter={listing(sorted(levels))}, so all the time counts "
            "as normal operation, gaps and any stops that the rows do not show included."
        )


def _of_states(table: pd.DataFrame, fleet: Fleet) -> Iterator[str]:
    takes_state = fleet.model.preparation.takes_state
    if not takes_state and all(each.sees_state for each in fleet.summaries):
        return

    def shares(kind: str, least: float) -> str:
        found = [(each.turbine, each.counts[kind] / (each.rows or 1)) for each in fleet.summaries]
        return _above(pd.DataFrame(found, columns=["turbine", "share"]), "share", least)

    if named := shares("uncounted", 0):
        yield (
            f"The model cannot tell that a turbine is idle, so no damage is counted for that time: "
            f"{named}. Only the upper bound counts it, as production. Starts, stops and "
            "curtailment count as normal operation."
        )
    if named := shares("assumed running", _NOTABLE_SHARE):
        yield (
            f"Rows without {POWER} count as production, so a stopped turbine is charged the loads "
            f"of a running one: {named}. Export the power too, or name its header with "
            f"--set reading.columns.HEADER={POWER}."
        )
    if takes_state and (named := shares("curtailed", _NOTABLE_SHARE)):
        yield f"Curtailment counts as normal operation in the same wind: {named}."
    if takes_state and fleet.count("with state") and not fleet.count("with extremes"):
        yield f"Without {POWER_MIN} or pitch_max, starts and stops count as normal operation."


def _of_data(table: pd.DataFrame, plan: Plan) -> Iterator[str]:
    if shares := _above(table, "filled_share", _NOTABLE_SHARE):
        yield f"Much of the time had no usable row, and was filled: {shares}."
        if plan.peers != plan.turbines:
            yield (
                f"Gaps are filled from {len(plan.peers)} reference turbines of the "
                f"{len(plan.turbines):,}, and from the others where few of those ran."
            )
    if shares := _above(table, "filled_damage_share", _NOTABLE_DAMAGE):
        yield f"Much of the damage is that of filled periods: {shares}."
    low, high = (table[f"damage_{end}"] / table["damage"] for end in ("lower", "upper"))
    ratio = table["measured_ratio"]
    if len(off := table[(table["measured_share"] > 0.5) & ((ratio < low) | (ratio > high))]):
        pairs = (
            f"{row.target} of {row.turbine} ({row.measured_ratio:.2f} times the estimate)"
            for row in off.itertuples()
        )
        yield f"The gauges' damage lies outside the model's interval for {listing(pairs)}."
    if table["days"].nunique() > 1:
        yield "The turbines' periods differ in length. For their rates, compare equivalent_del."


def _of_life(table: pd.DataFrame, fleet: Fleet) -> Iterator[str]:
    if (table := table.dropna(subset="age_years")).empty:
        return
    design, chosen = fleet.plan.design, [(t, fleet.choices[t]) for t in sorted({*table["turbine"]})]
    if unsure := [
        t for t, e in chosen if e.basis not in ("own", "given") and not e.match.confirmed
    ]:
        yield (
            f"The life of {listing(unsure)} holds only for the model's type of turbine, which "
            "could not be confirmed. That needs the rated power of both: the model's from "
            "data.turbine, and theirs from rated_power_kw in the layout or from power in high wind."
        )
    undated = [each for each in sorted(set(table["turbine"])) if not design.commissioning_of(each)]
    if undated:
        yield (
            f"The life of {listing(undated)} is counted as if new at the period's start, so an "
            "older turbine has less left than shown. Give `commissioned` in a --design file."
        )
    if (days := table["days"].min()) < _DAYS_PER_YEAR:
        yield f"Life is extrapolated from {days:.0f} days, which do not hold all seasons."
    for target, load in design.dels.items():
        rows = table[table["target"] == target]
        pace = (rows["life_consumed"] / rows["age_years"]).median() * (design.life_years or 1)
        ratio = pace ** (1 / rows["wohler_exponent"].iloc[0])
        if not 1 / _IMPLAUSIBLE_DESIGN < ratio < _IMPLAUSIBLE_DESIGN:
            yield (
                f"The loads are {ratio:.2g} times the design DEL of {target}, {load:g}. Check "
                "that it is in the target's unit, and its number of cycles."
            )
