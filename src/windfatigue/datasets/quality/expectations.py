"""The built-in suite of each kind of dataset."""

from collections import defaultdict

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.divergence import diverged_runs
from windfatigue.datasets.quality.suite import CASES, Check, Severity, Suite
from windfatigue.datasets.schema import DEFAULT_TURBINE, TIMESTAMP, TURBINE
from windfatigue.datasets.screening import Finding, find_faults, find_shifts
from windfatigue.datasets.screening.faults import ordered_pairs, slack
from windfatigue.datasets.screening.limits import (
    LARGEST,
    column_values,
    limits_of,
    sentinels,
    split_name,
    usual_unit,
)
from windfatigue.datasets.task import Task
from windfatigue.errors import listing

_RERUN = f"Rerun it, or leave it out with data.exclude=[{CASES}]."
_LEFT_OUT = "Training leaves these rows out."
_UNUSED = "No row is left out for it, as the model does not need this column."
_FAULTS = {
    "sentinel": ("no code for missing data, such as −999", "holds a code for missing data"),
    "stuck": ("no stuck sensor", "is stuck"),
    "spike": ("no spike", "spikes"),
}


def build_suite(dataset: Dataset, task: Task | None) -> Suite:
    suite = Suite(dataset, task)
    if _expect_structure(suite):
        _expect_units(suite)
        _expect_unique_rows(suite)
        _expect_values(suite)
        _expect_live_channels(suite)
        if dataset.schema.kind == "simulations":
            _expect_sound_runs(suite)
        elif dataset.schema.kind != "histories":
            _expect_sound_sensors(suite)
    return suite


def _expect_structure(suite: Suite) -> bool:
    """Rows and columns come first: most expectations pass on an empty table."""
    dataset, task = suite.dataset, suite.task
    keys = {"scada": [TIMESTAMP], "histories": ["record", "time"]}.get(dataset.schema.kind, [])
    numeric = [*dataset.schema.columns, *([*task.required_inputs, *task.targets] if task else [])]
    needed = list(dict.fromkeys([TURBINE, *keys, *numeric]))
    absent = [name for name in needed if name not in dataset.table]
    texts = [name for name in dataset.schema.columns if name not in [*suite.columns, *absent]]
    suite.checks += [
        Check(
            "table",
            "at least one row",
            "expect_table_row_count_to_be_between",
            {"min_value": 1},
            "error",
            messages=[
                f"{dataset.name} has no rows. Check its files, data.turbines and data.exclude."
            ],
        ),
        Check(
            "table",
            "every column of the schema",
            "expect_table_columns_to_match_set",
            {"column_set": needed, "exact_match": False},
            "error",
            messages=[
                f"{dataset.name} lacks {listing(absent)}. Ingest it again with those columns."
            ],
        ),
    ]
    if len(dataset):
        messages = [f"{name} holds text, not numbers. Correct it in the source." for name in texts]
        suite.expect_none("table", "numbers in the numeric columns", "error", messages)
    return len(dataset) > 0 and not absent and not texts


def _expect_units(suite: Suite) -> None:
    messages = [
        f"{name} is in {column.unit}, not {usual}, so its range is not checked. "
        "Correct its unit in the dataset's YAML, or convert it."
        for name, column in suite.dataset.schema.columns.items()
        if (usual := usual_unit(name)) and column.unit not in (None, usual)
    ]
    suite.expect_none("table", "the usual units for known signals", "warning", messages)


def _expect_unique_rows(suite: Suite) -> None:
    dataset, kind = suite.dataset, suite.dataset.schema.kind
    unique = "expect_column_values_to_be_unique"
    keys = {"scada": [TURBINE, TIMESTAMP], "histories": [TURBINE, "record", "time"]}.get(kind)
    if keys:
        numbers = dataset.table.groupby(keys, sort=False, dropna=False, observed=True).ngroup()
    else:
        numbers = pd.factorize(dataset.table.index)[0]
    what = listing(keys) if keys else "id"
    suite.checks.append(
        Check(
            "table",
            f"each {what} once",
            unique,
            {"column": suite.derive("key", numbers)},
            "warning" if kind == "table" else "error",
            f"The same {what} comes more than once",
            "Remove the repeats from the source, or tell them apart.",
        )
    )
    if kind == "simulations" and len(suite.targets) > 1:
        results = dataset.table[suite.targets]
        copies = pd.util.hash_pandas_object(results, index=False).to_numpy()
        # Runs that give nothing at all are alike without being copies.
        copies = np.where(
            (results.abs() > 0).sum(axis=1) > 1, copies, np.arange(len(copies), dtype="u8")
        )
        suite.checks.append(
            Check(
                "runs",
                "no run twice under two names",
                unique,
                {"column": suite.derive("results", pd.factorize(copies)[0])},
                "warning",
                "The results are the same",
                "If these are copies of a run, keep one and list the others in data.exclude.",
            )
        )


def _expect_values(suite: Suite) -> None:
    """Completeness, physical range and min ≤ mean ≤ max."""
    dataset, kind = suite.dataset, suite.dataset.schema.kind
    screened = kind in ("scada", "table")

    def outcome(*names: str) -> tuple[Severity, str]:
        if not suite.uses(*names):
            return "warning", _UNUSED
        if screened:
            return "warning", _LEFT_OUT
        return "error", _RERUN if kind == "simulations" else "Correct the record, or leave it out."

    turbines = pd.factorize(dataset.table[TURBINE], use_na_sentinel=False)[0]
    values, keys = {}, {}
    for name in suite.columns:
        column = dataset.schema.columns[name]
        values[name], keys[name] = column_values(dataset, name), name
        present, missing = name, np.isnan(values[name])
        severity, remedy = outcome(name)
        if screened and missing.any():
            # A turbine without the sensor has nothing missing.
            fitted_with_it = np.bincount(turbines, ~missing)[turbines] > 0
            present = suite.derive(
                f"{name} where measured", np.where(fitted_with_it, values[name], 0)
            )
        if not column.optional and not missing.all():
            # Gaps are ordinary in measurements, and screening counts them.
            arguments = {"column": present, "mostly": 0.95 if screened else 1.0}
            expected = "a value in 95 % of rows" if screened else "a value in every row"
            type = "expect_column_values_to_not_be_null"
            suite.checks.append(
                Check(name, expected, type, arguments, severity, f"{name} has no value", remedy)
            )
        if screened and (codes := sentinels(dataset, name, values[name])).any():
            values[name] = np.where(codes, np.nan, values[name])
            keys[name] = suite.derive(f"{name} without sentinels", values[name])
        low, high = limits_of(name, column)
        span = "finite" if low == -LARGEST else "finite and not negative"
        if high < LARGEST:
            span = f"between {low:,g} and {high:,g} {column.unit or ''}".strip()
        arguments = {"column": keys[name], "min_value": low, "max_value": high}
        type = "expect_column_values_to_be_between"
        suite.checks.append(
            Check(name, span, type, arguments, severity, f"{name} is not {span}", remedy)
        )

    for lower, upper in ordered_pairs(dataset, values):
        with np.errstate(invalid="ignore"):
            excess = values[lower] - values[upper] - slack(values[lower], values[upper])
        severity, remedy = outcome(lower, upper)
        if screened and not (suite.uses(lower) and suite.uses(upper)):
            remedy = "Check that the columns are not swapped."
        suite.checks.append(
            Check(
                lower,
                f"at most {upper}",
                "expect_column_values_to_be_between",
                {"column": suite.derive(f"{lower} over {upper}", excess), "max_value": 0},
                severity,
                f"{lower} exceeds {upper}",
                remedy,
            )
        )


def _expect_live_channels(suite: Suite) -> None:
    dataset = suite.dataset
    messages: dict[Severity, list[str]] = {"error": [], "warning": []}
    for name in suite.columns:
        values = column_values(dataset, name)
        known = values[~np.isnan(values)]
        if not len(known):
            if not dataset.schema.columns[name].optional:
                messages[suite.severity(name)].append(
                    f"{name} has no value in any row. Leave it out of the inputs and targets."
                )
        elif name in suite.targets or name in dataset.schema.dels:
            if known.min() == known.max() and (len(known) > 2 or known[0] == 0):
                messages[suite.severity(name)].append(
                    f"{name} is {known[0]:g} in every row: the channel is dead. "
                    "Record it again, or leave it out of data.targets."
                )
            elif dataset.schema.kind == "simulations" and name in dataset.schema.dels:
                _expect_live_runs(suite, name)
    for severity, found in messages.items():
        which = "columns in use" if severity == "error" else "other columns"
        suite.expect_none(which, "no empty column or dead channel", severity, found)
    if dataset.schema.kind == "histories":
        _expect_live_records(suite)


def _expect_live_runs(suite: Suite, name: str) -> None:
    dead = column_values(suite.dataset, name) == 0
    # A parked rotor may truly leave a channel, such as torque, without a cycle.
    if "GenPwr_mean" in suite.columns:
        dead &= ~(column_values(suite.dataset, "GenPwr_mean") <= 0)
    suite.checks.append(
        Check(
            name,
            "load cycles in every run",
            "expect_column_values_to_be_between",
            {"column": suite.derive(f"{name} dead", dead.astype(np.int8)), "max_value": 0},
            suite.severity(name),
            f"{name} is 0, so the channel is dead,",
            _RERUN if suite.uses(name) else _UNUSED,
        )
    )


def _expect_live_records(suite: Suite) -> None:
    records = suite.dataset.table.groupby("record", observed=True)[suite.targets]
    dead = (records.min() == records.max()) & (records.count() > 2)
    messages = [
        f"{name} is constant in the record {listing(dead.index[dead[name]])}: the channel is "
        "dead there. Leave the record out, or leave the channel out of data.targets."
        for name in suite.targets
        if dead[name].any()
    ]
    suite.expect_none("records", "targets that vary in each record", "error", messages)


def _expect_sound_runs(suite: Suite) -> None:
    dataset = suite.dataset
    diverged = diverged_runs(dataset)
    messages = [
        f"The case {case} seems to have diverged: {evidence}. Rerun it with a smaller time step, "
        f"or leave it out with data.exclude=[{','.join(diverged)}]."
        for case, evidence in diverged.items()
    ]
    suite.expect_none("runs", "no run that diverged", "error", messages)
    if dataset.series is None or dataset.schema.series is None:
        return
    used = suite.task.series.names if suite.task and suite.task.series else []
    for index, name in enumerate(dataset.schema.series.names):
        gaps = (~np.isfinite(dataset.series[:, index])).sum(axis=1)
        suite.checks.append(
            Check(
                f"series {name}",
                "finite throughout",
                "expect_column_values_to_be_between",
                {"column": suite.derive(f"gaps in the series {name}", gaps), "max_value": 0},
                "error" if name in used else "warning",
                f"The series {name} has missing or infinite values",
                _RERUN if name in used else _UNUSED,
            )
        )


def _expect_sound_sensors(suite: Suite) -> None:
    # A channel's statistics fail together, and get one message.
    episodes: dict[tuple[object, ...], list[Finding]] = defaultdict(list)
    for each in find_faults(suite.dataset, suite.columns):
        channel = split_name(each.column)[0]
        episodes[each.rule, each.turbine, channel, each.first, each.last, each.count].append(each)
    for rule, (expected, verb) in _FAULTS.items():
        messages = []
        for findings in (each for key, each in episodes.items() if key[0] == rule):
            first, names = findings[0], [each.column for each in findings]
            where = "" if first.turbine == DEFAULT_TURBINE else f"{first.turbine}: "
            subject = names[0] if len(names) == 1 else f"each of {listing(names)}"
            remedy = (
                "Training leaves out the rows that it finds so." if suite.uses(*names) else _UNUSED
            )
            messages.append(f"{where}{subject} {verb} {first.extent}. {remedy}")
        suite.expect_none("sensors", expected, "warning", messages)
    if suite.dataset.schema.kind == "scada":
        messages = [
            f"{shift}. No row is left out for it: correct the readings, or train on one side of "
            "that day."
            for shift in find_shifts(suite.dataset)
        ]
        suite.expect_none("sensors", "no lasting step in a reading", "warning", messages)
