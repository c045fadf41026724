"""What a reader must know before trusting a damage table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import DEFAULT_TURBINE
from windfatigue.datasets.screening.limits import POWER
from windfatigue.datasets.screening.states import CURTAILED, IDLE
from windfatigue.errors import listing
from windfatigue.fleet.design import Design
from windfatigue.fleet.records import EXTREME_LOAD, NO_DATA, Records

_NOTABLE_SHARE = 0.05
_NOTABLE_DAMAGE = 0.25
# Above this share of its damage from outside the domain, a turbine's figure is a guess.
MOSTLY_EXTRAPOLATED = 0.5
_DAYS_PER_YEAR = 360
# A year's rows, less the test weeks and the usual gaps.
_DAYS_OF_ALL_SEASONS = 240
_LONG_BESIDE_TRAINING = 1.5
_IMPLAUSIBLE_DESIGN = 5
_TELL_THE_STATE = ("power", "pitch", "generator_speed", "rotor_speed")


def caveats(table: pd.DataFrame, records: Records, design: Design) -> list[str]:
    of_estimates = [*_of_extrapolation(table), *_of_models(table, records)]
    return [*of_estimates, *_of_data(table), *_of_life(table, design)]


def _above(table: pd.DataFrame, column: str, least: float) -> str:
    """The turbines whose share is above `least` for any target, the highest first."""
    worst = table.groupby("turbine")[column].max().sort_values(ascending=False)
    return listing(
        f"{turbine} ({share:.0%})" if share >= 0.01 else f"{turbine} (under 1%)"
        for turbine, share in worst[worst > least].items()
    )


def _of_extrapolation(table: pd.DataFrame) -> Iterator[str]:
    if shares := _above(table, "outside_damage_share", _NOTABLE_DAMAGE):
        guessed = (table["outside_damage_share"] > MOSTLY_EXTRAPOLATED).any()
        yield (
            f"Much of the damage comes from rows outside the training domain: {shares}. "
            + ("Do not act on a figure that is mostly from such rows. " if guessed else "")
            + "Check their units, or train on data that covers them."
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


def _of_models(table: pd.DataFrame, records: Records) -> Iterator[str]:
    model = records.model
    on = {basis: listing(sorted(set(rows["turbine"]))) for basis, rows in table.groupby("basis")}
    if "borrowed" in on:
        yield (
            f"The model of {model.preparation.turbine} is used for {on['borrowed']}. Their "
            "intervals cannot cover how turbines differ in structure, control and sensors. With a "
            "dataset's models of several turbines, they would."
        )
    if "simulations" in on:
        yield (
            "The model was fitted on simulations. The intervals cannot cover how the real turbines "
            "and their wind differ from the simulated ones, nor an anemometer's error, so trust "
            "the ranking more than the level."
        )
    if "given" in on:
        yield (
            f"The DELs of {records.rows.name} are summed as they are. Their error is not known "
            "here, so there is no interval."
        )
    if NO_DATA in on:
        yield (
            f"No row of {on[NO_DATA]} gave an estimate. The damage given is the other turbines' "
            "mean, and has no interval. Check those rows' inputs with `windfatigue inspect`."
        )
    if records.timeline.turbines == [DEFAULT_TURBINE] and DEFAULT_TURBINE not in model.by_turbine:
        taken = {"own": model.preparation.turbine, "fleet": "one turbine without gauges"}
        if whose := taken.get(table["basis"].iloc[0]):
            yield f"The rows name no turbine, and are taken to be of {whose}."
    levels = {each.preparation.filter_level for each in model.by_turbine.values()} - {"none"}
    if levels and "simulations" not in on:
        yield (
            f"The model was trained with filter={listing(sorted(levels))}, so all the time counts "
            "as normal operation, gaps and any stops that the rows do not show included."
        )
    stopped = np.isin(records.states, (IDLE, CURTAILED)).mean()
    blind = not any(column.role in _TELL_THE_STATE for column in model.task.inputs.values())
    if "simulations" in on and blind and POWER in records.rows.table and stopped > 0:
        yield (
            f"The turbines were idle or curtailed {stopped:.0%} of the time. No input of the model "
            "tells that, so those periods count as normal operation in the same wind."
        )


def _of_data(table: pd.DataFrame) -> Iterator[str]:
    if shares := _above(table, "filled_share", _NOTABLE_SHARE):
        yield f"Much of the time had no usable row, and was filled: {shares}."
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


def _of_life(table: pd.DataFrame, design: Design) -> Iterator[str]:
    if not design.dels:
        return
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
