"""Expectations on the values of any dataset: complete, possible, in order and alive."""

import numpy as np
import pandas as pd

from windfatigue.datasets.quality.suite import Severity, Suite
from windfatigue.datasets.schema import RECORD, TURBINE
from windfatigue.datasets.screening.faults import ordered_pairs, slack
from windfatigue.datasets.screening.limits import (
    LARGEST,
    Mask,
    Values,
    column_values,
    limits_of,
    sentinels,
)
from windfatigue.errors import listing

# Gaps are ordinary in measurements, and screening counts them.
_LEAST_COMPLETE = 0.95
# By whether the model uses the column.
_EMPTY_REMEDY = {
    True: "Take it out of data.inputs or data.targets, or choose other features.",
    False: "No model can use it.",
}


def expect_values(suite: Suite) -> None:
    """Each column in use has expectations of its own. The others share one, to keep it quick."""
    dataset = suite.dataset
    turbines = pd.factorize(dataset.table[TURBINE], use_na_sentinel=False)[0]
    values, others = {}, []
    # Columns that are not in use and have the same gaps, as in an outage, get one message.
    gaps: dict[bytes, tuple[Mask, list[str]]] = {}
    for name in suite.columns:
        raw = column_values(dataset, name)
        if np.isnan(raw).all():
            continue
        # Sentinels have an expectation of their own.
        values[name] = raw
        if suite.is_screened and (codes := sentinels(dataset, name, raw)).any():
            values[name] = np.where(codes, np.nan, raw)
        if (missing := _expect_complete(suite, name, raw, turbines)) is not None:
            gaps.setdefault(np.packbits(missing).tobytes(), (missing, []))[1].append(name)
        others += _expect_in_range(suite, name, values[name], changed=values[name] is not raw)
        # What is out of range has been reported, and would be out of order too.
        low, high = limits_of(dataset.schema.columns[name])
        if (beyond := (values[name] < low) | (values[name] > high)).any():
            values[name] = np.where(beyond, np.nan, values[name])
    for missing, names in gaps.values():
        fault = f"{listing(names)} {'has' if len(names) == 1 else 'have'} no value"
        others += suite.complaint(fault, missing, used=False)
    others += _expect_in_order(suite, values)
    suite.expect_none("other columns", "complete, in range, min ≤ mean ≤ max", "warning", others)


def _expect_in_order(suite: Suite, values: dict[str, Values]) -> list[str]:
    """Returns the messages about columns that are not in use."""
    others = []
    for lower, upper in ordered_pairs(suite.dataset, values):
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
    return others


def _expect_complete(suite: Suite, name: str, raw: Values, turbines: np.ndarray) -> Mask | None:
    """Returns the gaps of a column that is not in use, if they are worth a message."""
    schema = suite.dataset.schema
    if schema.columns[name].optional:
        return None
    # Training works around the gaps of a history, as it leaves out the incomplete rows of a table.
    tolerated = suite.is_screened or schema.kind == "histories"
    missing, least = np.isnan(raw), _LEAST_COMPLETE if tolerated else 1.0
    if suite.is_screened and missing.any():
        # A turbine without the sensor has nothing missing.
        missing &= np.bincount(turbines, ~missing)[turbines] > 0
    if not suite.uses(name):
        # A table of cases may note things that apply only to some, such as an event's time.
        is_remark = not schema.columns[name].statistic and name not in schema.conditions
        if schema.kind == "simulations" and is_remark:
            return None
        return missing if 1 - missing.mean() < least else None
    key = name
    if suite.is_screened and np.isnan(raw).any():
        key = suite.derive(f"{name} where measured", np.where(missing, np.nan, np.float32(0)))
    messages = suite.complaint(f"{name} has no value", missing, used=True)
    expected = "a value in every row" if least == 1 else f"a value in {least * 100:g} % of rows"
    aggregate, severity = "proportion_of_non_null_values", suite.severity(not tolerated)
    suite.expect(name, expected, severity, messages, aggregate, column=key, min_value=least)
    return None


def _expect_in_range(suite: Suite, name: str, values: Values, changed: bool) -> list[str]:
    """Returns the messages if the column is not in use. `changed`: it is not as in the table."""
    column, used = suite.dataset.schema.columns[name], suite.uses(name)
    low, high = limits_of(column)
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
    if (power := dataset.schema.find("power", "mean")) in suite.columns:
        parked = column_values(dataset, str(power)) <= 0
    for name in suite.columns:
        column, used = dataset.schema.columns[name], suite.uses(name)
        messages = found["error" if used else "warning"]
        values = column_values(dataset, name)
        known = values[~np.isnan(values)]
        if not len(known):
            if not column.optional:
                messages.append(f"{name} has no value in any row. {_EMPTY_REMEDY[used]}")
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
            records = dataset.table.groupby(RECORD, observed=True)[name]
            dead = (records.min() == records.max()) & (records.count() > 2)
            if dead.any():
                messages.append(
                    f"{name} is constant in the record {listing(dead.index[dead])}: the channel "
                    "is dead there. Leave the record out, or the channel out of data.targets."
                )
    for severity, messages in found.items():
        which = "columns in use" if severity == "error" else "other columns"
        suite.expect_none(which, "no empty column or dead channel", severity, messages)
