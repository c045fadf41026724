"""What a reader must know before trusting a damage table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import DEFAULT_TURBINE
from windfatigue.datasets.screening.limits import POWER, split_name
from windfatigue.datasets.screening.states import CURTAILED, IDLE
from windfatigue.errors import listing
from windfatigue.reports.fleet.design import Design
from windfatigue.reports.fleet.records import Records

_NOTABLE_SHARE = 0.05
_NOTABLE_DAMAGE_OUTSIDE = 0.25
_DAYS_PER_YEAR = 360
_IMPLAUSIBLE_DESIGN = 5
_TELL_THE_STATE = ("power", "pitch", "generator_speed", "rotor_speed")


def caveats(table: pd.DataFrame, records: Records, design: Design) -> list[str]:
    return [*_of_models(table, records), *_of_data(table, records), *_of_life(table, design)]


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
    if "no data" in on:
        yield (
            f"No row of {on['no data']} has all the model's inputs. The damage given is the other "
            "turbines' mean, and has no interval."
        )
    if records.timeline.turbines == [DEFAULT_TURBINE] and DEFAULT_TURBINE not in model.by_turbine:
        taken = {"own": model.preparation.turbine, "fleet": "one turbine without gauges"}
        if whose := taken.get(table["basis"].iloc[0]):
            yield f"The rows name no turbine, and are taken to be of {whose}."
    stopped = np.isin(records.states, (IDLE, CURTAILED)).mean()
    blind = not any(split_name(name)[0] in _TELL_THE_STATE for name in model.task.inputs)
    if "simulations" in on and blind and POWER in records.rows.table and stopped > 0:
        yield (
            f"The turbines were idle or curtailed {stopped:.0%} of the time. No input of the model "
            "tells that, so those periods count as normal operation in the same wind."
        )


def _of_data(table: pd.DataFrame, records: Records) -> Iterator[str]:
    def above(column: str, least: float) -> str:
        worst = table.groupby("turbine")[column].max().sort_values(ascending=False)
        return listing(
            f"{turbine} ({share:.0%})" for turbine, share in worst[worst > least].items()
        )

    if shares := above("filled_share", _NOTABLE_SHARE):
        yield f"Much of the time had no usable row, and was filled: {shares}."
    if shares := above("unfitted_state_share", _NOTABLE_SHARE):
        yield (
            f"Much of the time was in operating states that the model was not fitted on: {shares}. "
            "It is extrapolated. A model trained with filter=none knows all states."
        )
    if shares := above("outside_damage_share", _NOTABLE_DAMAGE_OUTSIDE):
        yield (
            f"Much of the damage comes from rows outside the training domain: {shares}. "
            "Train on data that covers them."
        )
    low, high = (table[f"damage_{end}"] / table["damage"] for end in ("lower", "upper"))
    ratio = table["measured_ratio"]
    if len(off := table[(table["measured_share"] > 0.5) & ((ratio < low) | (ratio > high))]):
        pairs = (f"{r.turbine} {r.target} ({r.measured_ratio:.2f} times)" for r in off.itertuples())
        yield f"The gauges' damage lies outside the model's interval for {listing(pairs)}."
    if table["days"].nunique() > 1:
        yield "The turbines' periods differ in length. For their rates, compare equivalent_del."


def _of_life(table: pd.DataFrame, design: Design) -> Iterator[str]:
    if not design.dels:
        return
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
