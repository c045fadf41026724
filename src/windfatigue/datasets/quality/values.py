"""Expectations on the values of any dataset: complete, possible, in order and alive."""

import numpy as np
import pandas as pd

from windfatigue.datasets.quality.suite import Severity, Suite
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.screening.faults import ordered_pairs, slack
from windfatigue.datasets.screening.limits import (
    LARGEST,
    Values,
    column_values,
    limits_of,
    sentinels,
    split_name,
)
from windfatigue.errors import listing

# Gaps are ordinary in measurements, and screening counts them.
_LEAST_COMPLETE = 0.95


def expect_values(suite: Suite) -> None:
    """Each column in use has expectations of its own. The others share one, to keep it quick."""
    dataset = suite.dataset
    turbines = pd.factorize(dataset.table[TURBINE], use_na_sentinel=False)[0]
    values, others = {}, []
    for name in suite.columns:
        raw = column_values(dataset, name)
        if np.isnan(raw).all():
            continue
        # Sentinels have an expectation of their own.
        values[name] = raw
        if suite.is_screened and (codes := sentinels(dataset, name, raw)).any():
            values[name] = np.where(codes, np.nan, raw)
        others += _expect_complete(suite, name, raw, turbines)
        others += _expect_in_range(suite, name, values[name], changed=values[name] is not raw)
    for lower, upper in ordered_pairs(dataset, values):
        with np.errstate(invalid="ignore"):
            excess = values[lower] - values[upper] - slack(values[lower], values[upper])
        both = suite.uses(lower) and suite.uses(upper)
        used = both if suite.is_screened else suite.uses(lower, upper)
        messages = suite.complaint(f"{lower} exceeds {upper}", excess > 0, used)
        if used:
            key = suite.derive(f"{lower} over {upper}", np.nan_to_num(excess))
            severity = suite.severity(used)
            suite.expect(
                lower, f"at most {upper}", severity, messages, "max", column=key, max_value=0
            )
        else:
            others += messages
    suite.expect_none("other columns", "complete, in range, min ≤ mean ≤ max", "warning", others)


def _expect_complete(suite: Suite, name: str, raw: Values, turbines: np.ndarray) -> list[str]:
    if suite.dataset.schema.columns[name].optional:
        return []
    # Training works around the gaps of a history, as it leaves out the incomplete rows of a table.
    tolerated = suite.is_screened or suite.dataset.schema.kind == "histories"
    missing, least = np.isnan(raw), _LEAST_COMPLETE if tolerated else 1.0
    key = name
    if suite.is_screened and missing.any():
        # A turbine without the sensor has nothing missing.
        missing &= np.bincount(turbines, ~missing)[turbines] > 0
        key = suite.derive(f"{name} where measured", np.where(missing, np.nan, np.float32(0)))
    used = suite.uses(name)
    messages = suite.complaint(f"{name} has no value", missing, used)
    if not used:
        # A table of cases may note things that apply only to some, such as an event's time.
        schema = suite.dataset.schema
        if (
            schema.kind == "simulations"
            and not split_name(name)[1]
            and name not in schema.conditions
        ):
            return []
        return messages if 1 - missing.mean() < least else []
    expected = "a value in every row" if least == 1 else f"a value in {least * 100:g} % of rows"
    aggregate = "proportion_of_non_null_values"
    severity = suite.severity(used and not tolerated)
    suite.expect(name, expected, severity, messages, aggregate, column=key, min_value=least)
    return []


def _expect_in_range(suite: Suite, name: str, values: Values, changed: bool) -> list[str]:
    column, used = suite.dataset.schema.columns[name], suite.uses(name)
    low, high = limits_of(name, column)
    if np.isnan(values).all():
        return []
    key = suite.derive(f"{name} without sentinels", values) if changed and used else name
    left = []
    for aggregate, limit, beyond, side in (
        ("min", low, values < low, "below"),
        ("max", high, values > high, "above"),
    ):
        fault = f"{side} {limit:,g} {column.unit or ''}".strip()
        if abs(limit) == LARGEST:
            fault = "infinite" if limit > 0 else "minus infinity"
        messages = suite.complaint(f"{name} is {fault}", beyond, used)
        if used:
            arguments = {"column": key, f"{aggregate}_value": limit}
            suite.expect(
                name, f"never {fault}", suite.severity(used), messages, aggregate, **arguments
            )
        else:
            left += messages
    return left


def expect_live_channels(suite: Suite) -> None:
    dataset, kind = suite.dataset, suite.dataset.schema.kind
    found: dict[Severity, list[str]] = {"error": [], "warning": []}
    # A parked rotor may truly leave a channel, such as torque, without a cycle.
    parked = np.zeros(len(dataset), bool)
    if "GenPwr_mean" in suite.columns:
        parked = column_values(dataset, "GenPwr_mean") <= 0
    for name in suite.columns:
        column, used = dataset.schema.columns[name], suite.uses(name)
        messages = found["error" if used else "warning"]
        values = column_values(dataset, name)
        known = values[~np.isnan(values)]
        if not len(known):
            if not column.optional:
                messages.append(f"{name} has no value in any row. Leave it out of the model.")
        elif name not in suite.targets and not column.is_del:
            continue
        elif known.min() == known.max() and (len(known) > 2 or known[0] == 0):
            messages.append(
                f"{name} is {known[0]:g} in every row: the channel is dead. "
                "Record it again, or leave it out of data.targets."
            )
        elif kind == "simulations" and column.is_del:
            messages += suite.complaint(
                f"{name} is 0, a dead channel,", (values == 0) & ~parked, used
            )
        elif kind == "histories":
            records = dataset.table.groupby("record", observed=True)[name]
            dead = (records.min() == records.max()) & (records.count() > 2)
            if dead.any():
                messages.append(
                    f"{name} is constant in the record {listing(dead.index[dead])}: the channel "
                    "is dead there. Leave the record out, or the channel out of data.targets."
                )
    for severity, messages in found.items():
        which = "columns in use" if severity == "error" else "other columns"
        suite.expect_none(which, "no empty column or dead channel", severity, messages)
