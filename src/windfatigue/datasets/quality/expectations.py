"""The built-in suite of each kind of dataset."""

from collections import defaultdict

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.divergence import diverged_runs
from windfatigue.datasets.quality.suite import (
    Checked,
    Expectation,
    Severity,
    Suite,
    exclusion,
    rows_in_words,
)
from windfatigue.datasets.schema import DEFAULT_TURBINE, RECORD, TIME, TIMESTAMP, TURBINE, Task
from windfatigue.datasets.screening.faults import excesses
from windfatigue.datasets.screening.findings import Finding, find_faults, find_shifts
from windfatigue.datasets.screening.limits import (
    LARGEST,
    Mask,
    Values,
    column_values,
    limits_of,
    sentinels,
)
from windfatigue.datasets.series import SeriesView
from windfatigue.errors import listing
from windfatigue.formats.scratch import kept
from windfatigue.formats.units import quantity
from windfatigue.signals.catalogue import role_of, split_name

# The columns that, with the turbine, tell rows apart. Other kinds have their ids.
_KEYS = {"scada": [TIMESTAMP], "histories": [RECORD, TIME]}
# By rule: what is expected, and the fault with a place for its first value.
_FAULTS = {
    "sentinel": ("no code for missing data, such as −999", "a sentinel ({:g}, a code for no data)"),
    "stuck": ("no stuck sensor", "a stuck value ({:,g})"),
    "spike": ("no spike", "a spike ({:,g})"),
    "across north": (
        "no direction averaged across north",
        "a direction that was averaged across north, where 359° and 1° give 180° ({:g}),",
    ),
}


def build_suite(dataset: Dataset, task: Task | None) -> Suite:
    suite = Suite(dataset, task)
    if _expect_structure(suite):
        _expect_units(suite)
        _expect_unique_rows(suite)
        expect_values(suite)
        expect_live_channels(suite)
        if dataset.schema.kind == "simulations":
            _expect_sound_runs(suite)
            _expect_whole_series(suite)
        elif suite.is_screened:
            _expect_sound_sensors(suite)
    return suite


def _expect_structure(suite: Suite) -> bool:
    """Rows and columns come first: most expectations pass on an empty table."""
    dataset, task = suite.dataset, suite.task
    numeric = [*dataset.schema.columns, *([*task.required_inputs, *task.targets] if task else [])]
    needed = list(dict.fromkeys([TURBINE, *_KEYS.get(dataset.schema.kind, []), *numeric]))
    absent = [name for name in needed if name not in dataset.table]
    types = dataset.table.dtypes
    present = sorted(name for name in dataset.schema.columns if name in types)
    texts = [name for name in present if not pd.api.types.is_numeric_dtype(types[name])]
    advice = ["It has no rows. Check its files, data.turbines and data.exclude."]
    rows = Checked("table", "at least one row", "error", advice)
    suite.checks.append(Expectation(rows, "expect_table_row_count_to_be_between", {"min_value": 1}))
    advice = [f"It lacks {listing(absent)}. Ingest it again with those columns."]
    columns = Checked("table", "every column of the schema", "error", advice)
    arguments = {"column_set": needed, "exact_match": False}
    suite.checks.append(Expectation(columns, "expect_table_columns_to_match_set", arguments))
    if len(dataset):
        messages = [f"{name} holds text, not numbers. Correct it in the source." for name in texts]
        suite.expect_none("table", "numbers in the numeric columns", "error", messages)
    return len(dataset) > 0 and not absent and not texts


def _expect_units(suite: Suite) -> None:
    messages = [
        f"{name} is in {column.unit}, not {role.unit}, so its range is not checked. "
        "Correct its unit in the dataset's YAML, or convert it."
        for name, column in suite.dataset.schema.columns.items()
        if (role := role_of(column.role)).range and column.unit
        if quantity(column.unit) != quantity(role.unit)
    ]
    suite.expect_none("table", "the usual units for known signals", "warning", messages)


def _expect_unique_rows(suite: Suite) -> None:
    table, kind = suite.dataset.table, suite.dataset.schema.kind
    what, numbers = "id", np.empty(0, np.intp)
    if kind in _KEYS:
        keys = [TURBINE, *_KEYS[kind]]
        what = f"({listing(keys)})"
        # A large farm comes sorted, and grouping it would take many times a column's memory.
        if kind != "scada" or not _rises(suite.dataset):
            groups = table.groupby(keys, sort=False, dropna=False, observed=True)
            numbers = groups.ngroup().to_numpy()
    else:
        numbers = pd.factorize(table.index)[0]
    advice = "Remove the repeats from the source, or tell them apart."
    _expect_unique(suite, what, numbers, "warning" if kind == "table" else "error", advice)
    if kind == "simulations" and len(suite.targets) > 1:
        results = table[suite.targets]
        numbers = pd.factorize(pd.util.hash_pandas_object(results, index=False))[0]
        # Runs that give nothing at all are alike without being copies.
        numbers = np.where((results.abs() > 0).sum(axis=1) > 1, numbers, -1 - np.arange(len(table)))
        advice = "If they are copies of one run, keep one and list the others in data.exclude."
        _expect_unique(suite, "set of results", numbers, "warning", advice)


def _expect_unique(
    suite: Suite, what: str, numbers: np.ndarray, severity: Severity, advice: str
) -> None:
    rows = np.flatnonzero(pd.Series(numbers).duplicated(keep=False))
    where = [rows_in_words(suite.dataset, rows)] if len(rows) else []
    messages = [f"The same {what} comes in {each}. {advice}" for each in where]
    suite.expect_none("table", f"each {what} once", severity, messages)


def _rises(dataset: Dataset) -> bool:
    """Whether each turbine's rows lie together, and each is later than the one before."""
    names, times = dataset.table[TURBINE].array, dataset.table[TIMESTAMP].array
    others = np.asarray(names[1:] != names[:-1])
    return others.sum() < len(names.unique()) and bool((others | (times[1:] > times[:-1])).all())


def _expect_sound_runs(suite: Suite) -> None:
    messages = [
        f"The case {case} seems to have diverged: {reason}. Rerun it with a smaller time step, "
        f"or leave it out with {exclusion([case])}."
        for case, reason in diverged_runs(suite.dataset).items()
    ]
    suite.expect_none("runs", "no run that diverged", "error", messages)


def _expect_whole_series(suite: Suite) -> None:
    series, layout, task = suite.dataset.series, suite.dataset.schema.series, suite.task
    if series is None or layout is None:
        return
    needed = task.series.names if task and task.series else []
    for name, gaps in zip(layout.names, SeriesView.of(series).gaps().T, strict=True):
        used = name in needed
        messages = suite.complaint(f"The series {name} has NaN or infinite values", gaps > 0, used)
        key, severity = suite.derive(f"gaps in the series {name}", gaps), suite.severity(used)
        suite.expect(f"series {name}", "no gap", severity, messages, "max", column=key, max_value=0)


def _expect_sound_sensors(suite: Suite) -> None:
    # A channel's statistics fail together, and get one message.
    episodes: dict[tuple[object, ...], list[Finding]] = defaultdict(list)
    for each in find_faults(suite.dataset):
        channel = split_name(each.column)[0]
        episodes[each.rule, each.turbine, channel, each.first, each.last, each.count].append(each)
    for rule, (expected, fault) in _FAULTS.items():
        messages = []
        for findings in (each for key, each in episodes.items() if key[0] == rule):
            first, names = findings[0], [each.column for each in findings]
            where = "" if first.turbine == DEFAULT_TURBINE else f"{first.turbine}, "
            found = f"{fault.format(first.value)} {first.extent}"
            messages.append(f"{where}{listing(names)}: {found}. {_sensor_remedy(suite, names)}")
        suite.expect_none("sensors", expected, "warning", messages)
    if suite.dataset.schema.kind == "scada":
        messages = [
            f"{shift}. No row is left out for it: correct the readings, or train on one side of "
            "that day."
            for shift in find_shifts(suite.dataset)
        ]
        suite.expect_none("sensors", "no lasting step in a reading", "warning", messages)


def _sensor_remedy(suite: Suite, names: list[str]) -> str:
    channel = split_name(names[0])[0]
    kin = [n for n in suite.dataset.schema.columns if split_name(n)[0] == channel and suite.uses(n)]
    if kin and not suite.uses(*names):
        return (
            f"The model uses {listing(kin)} from the same sensor, which may be wrong there "
            "without showing it: consider removing those rows."
        )
    return suite.remedy(suite.uses(*names))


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
    for name, column in dataset.schema.columns.items():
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
        low, high = limits_of(column)
        if (beyond := (values[name] < low) | (values[name] > high)).any():
            values[name] = np.where(beyond, np.nan, values[name])
        values[name] = dataset.table[name].array if values[name] is raw else kept(values[name])
    for missing, names in gaps.values():
        fault = f"{listing(names)} {'has' if len(names) == 1 else 'have'} no value"
        others += suite.complaint(fault, missing, used=False)
    for lower, upper, excess in excesses(dataset, values):
        both = suite.uses(lower) and suite.uses(upper)
        used = both if suite.is_screened else suite.uses(lower, upper)
        messages = suite.complaint(f"{lower} exceeds {upper}", excess > 0, used)
        if used:
            key = suite.derive(f"{lower} over {upper}", np.nan_to_num(excess))
            expected, severity = f"at most {upper}", suite.severity(used)
            suite.expect(lower, expected, severity, messages, "max", column=key, max_value=0)
        else:
            others += messages
    suite.expect_none("other columns", "complete, in range, min ≤ mean ≤ max", "warning", others)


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
    if power := dataset.schema.find("power", "mean"):
        parked = column_values(dataset, power) <= 0
    for name, column in dataset.schema.columns.items():
        used = suite.uses(name)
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
