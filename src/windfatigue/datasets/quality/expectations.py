"""The built-in suite of each kind of dataset, and what a user adds in conf/expectations/."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, model_validator

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.divergence import diverged_runs
from windfatigue.datasets.quality.suite import (
    Expectation,
    Severity,
    Suite,
    exclusion,
    rows_in_words,
)
from windfatigue.datasets.quality.values import expect_live_channels, expect_values
from windfatigue.datasets.schema import DEFAULT_TURBINE, RECORD, TIME, TIMESTAMP, TURBINE, Task
from windfatigue.datasets.screening import Finding, find_faults, find_shifts
from windfatigue.datasets.screening.limits import split_name, usual_unit
from windfatigue.errors import InputError, listing, require_format, suggestion
from windfatigue.settings import Settings

# The columns that, with the turbine, tell rows apart. Other kinds have their ids.
_KEYS = {"scada": [TIMESTAMP], "histories": [RECORD, TIME]}
# By rule: what is expected, and the fault with a place for its first value.
_FAULTS = {
    "sentinel": ("no code for missing data, such as −999", "a sentinel ({:g}, a code for no data)"),
    "stuck": ("no stuck sensor", "a stuck value ({:,g})"),
    "spike": ("no spike", "a spike ({:,g})"),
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
    texts = sorted(set(dataset.schema.columns) - {*suite.columns, *absent})
    suite.checks += [
        Expectation(
            "table",
            "at least one row",
            "expect_table_row_count_to_be_between",
            {"min_value": 1},
            "error",
            ["It has no rows. Check its files, data.turbines and data.exclude."],
        ),
        Expectation(
            "table",
            "every column of the schema",
            "expect_table_columns_to_match_set",
            {"column_set": needed, "exact_match": False},
            "error",
            [f"It lacks {listing(absent)}. Ingest it again with those columns."],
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
        if (usual := usual_unit(column)) and column.unit not in (None, usual)
    ]
    suite.expect_none("table", "the usual units for known signals", "warning", messages)


def _expect_unique_rows(suite: Suite) -> None:
    table, kind = suite.dataset.table, suite.dataset.schema.kind
    what, numbers = "id", pd.factorize(table.index)[0]
    if kind in _KEYS:
        keys = [TURBINE, *_KEYS[kind]]
        what = f"({listing(keys)})"
        numbers = table.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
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
    messages = [f"The same {what} comes in {rows_in_words(suite.dataset, rows)}. {advice}"]
    key, aggregate = suite.derive(what, numbers), "proportion_of_unique_values"
    suite.expect(
        "table", f"each {what} once", severity, messages, aggregate, column=key, min_value=1
    )


def _expect_sound_runs(suite: Suite) -> None:
    diverged = diverged_runs(suite.dataset)
    messages = [
        f"The case {case} seems to have diverged: {reason}. Rerun it with a smaller time step, "
        f"or leave it out with {exclusion([case])}."
        for case, reason in diverged.items()
    ]
    suite.expect_none("runs", "no run that diverged", "error", messages)


def _expect_whole_series(suite: Suite) -> None:
    series, layout, task = suite.dataset.series, suite.dataset.schema.series, suite.task
    if series is None or layout is None:
        return
    needed = task.series.names if task and task.series else []
    for index, name in enumerate(layout.names):
        gaps, used = (~np.isfinite(series[:, index])).sum(axis=1), name in needed
        messages = suite.complaint(f"The series {name} has NaN or infinite values", gaps > 0, used)
        key, severity = suite.derive(f"gaps in the series {name}", gaps), suite.severity(used)
        suite.expect(f"series {name}", "no gap", severity, messages, "max", column=key, max_value=0)


def _expect_sound_sensors(suite: Suite) -> None:
    # A channel's statistics fail together, and get one message.
    episodes: dict[tuple[object, ...], list[Finding]] = defaultdict(list)
    for each in find_faults(suite.dataset, suite.columns):
        channel = split_name(each.column)[0]
        episodes[each.rule, each.turbine, channel, each.first, each.last, each.count].append(each)
    for rule, (expected, fault) in _FAULTS.items():
        messages = []
        for findings in (each for key, each in episodes.items() if key[0] == rule):
            first, names = findings[0], [each.column for each in findings]
            where = "" if first.turbine == DEFAULT_TURBINE else f"{first.turbine}, "
            remedy = _sensor_remedy(suite, names)
            found = f"{fault.format(first.value)} {first.extent}"
            messages.append(f"{where}{listing(names)}: {found}. {remedy}")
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
    kin = [name for name in suite.columns if split_name(name)[0] == channel and suite.uses(name)]
    if kin and not suite.uses(*names):
        return (
            f"The model uses {listing(kin)} from the same sensor, which may be wrong there "
            "without showing it: consider removing those rows."
        )
    return suite.remedy(suite.uses(*names))


FORMAT_VERSION = 1
MOST_EXPECTATIONS = 1000


class _Expectation(Settings):
    """Keys besides these two are the expectation's own arguments."""

    model_config = ConfigDict(extra="allow")

    type: str
    severity: Severity = "error"


class _File(Settings):
    format_version: int = FORMAT_VERSION
    expectations: tuple[_Expectation, ...] | None = Field(None, max_length=MOST_EXPECTATIONS)

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, values: Any) -> Any:
        """Before the keys are judged, since a later format may have others."""
        if isinstance(values, dict):
            require_format("It", values.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
        return values


def read_checks(path: Path, dataset: Dataset) -> list[Expectation]:
    content = _File.from_yaml(path)
    checks = []
    for number, each in enumerate(content.expectations or (), start=1):
        arguments: dict[str, Any] = dict(each.model_extra or {})
        source = f"{path}, expectation {number}"
        columns = [arguments[key] for key in ("column", "column_A", "column_B") if key in arguments]
        if isinstance(listed := arguments.get("column_list"), list) and "table" not in each.type:
            columns += listed
        for name in map(str, columns):
            if name not in dataset.table and each.type != "expect_column_to_exist":
                hint = suggestion(name, map(str, dataset.table.columns))
                raise InputError(f"{source}: {dataset.name} has no column '{name}'. {hint}")
        rest = {key: value for key, value in arguments.items() if not key.startswith("column")}
        expected = f"{each.type}({', '.join(f'{key}={value}' for key, value in rest.items())})"
        subject = ", ".join(map(str, columns)) or "table"
        checks.append(
            Expectation(subject, expected, each.type, arguments, each.severity, source=source)
        )
    return checks


def plain_frame(dataset: Dataset) -> pd.DataFrame:
    """The table by position, in double precision, for which Great Expectations has fast paths."""
    table = dataset.table.reset_index(drop=True)
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), "float64"))
