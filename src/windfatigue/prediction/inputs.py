"""Files and frames as rows for a model: tables, simulation outputs, wind fields or a database."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.database import is_database, read_database
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import Reading, dataset_from_frame, read_exports
from windfatigue.datasets.histories.records import as_dataset, record_names, record_table
from windfatigue.datasets.histories.streams import Stream, group_streams
from windfatigue.datasets.schema import DEFAULT_TURBINE, RECORD, TURBINE, Column, Schema
from windfatigue.datasets.simulations.rows import rows_from_files
from windfatigue.datasets.simulations.sources import expand, is_simulation_source
from windfatigue.datasets.task import Task
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.record_file import RecordFile
from windfatigue.formats.records import open_record
from windfatigue.formats.tables import table_from_frame
from windfatigue.formats.tabular_series import record_of_table
from windfatigue.formats.units import convert
from windfatigue.prediction.predictor import Preparation
from windfatigue.progress import track


def rows_of_files(
    paths: Sequence[Path],
    preparation: Preparation,
    task: Task,
    wanted: Sequence[str],
    reading: Reading,
    cases: Path | None,
) -> Dataset:
    """`task` holds what is required, and `wanted` the columns that are used if they are there."""
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    if any(map(is_database, paths)):
        if len(paths) > 1:
            raise InputError("A database is predicted alone. Run the command for each.")
        return conformed(read_database(paths[0], name), preparation, task)
    for path in paths:
        if not path.exists() and not any(mark in str(path) for mark in "*?["):
            raise InputError(f"{path} does not exist. Check the path.")
    if preparation.source.history:
        return _instants_of_files(expand(map(str, paths)), name, preparation, task)
    patterns = [path for path in paths if not path.exists()]
    first = next(patterns[0].parent.glob(patterns[0].name), paths[0]) if patterns else paths[0]
    if task.series is not None or is_simulation_source(first):
        return rows_from_files(expand(map(str, paths)), preparation.source, task, cases=cases)
    only = [*task.inputs, *wanted]
    rows = read_exports(paths, name, reading, keep_rows=True, only=only).dataset
    return conformed(rows, preparation, task)


def rows_of_frame(
    frame: pd.DataFrame,
    preparation: Preparation,
    task: Task,
    wanted: Sequence[str],
    reading: Reading,
) -> Dataset:
    """A series is a column named after its channel, with an array of the samples in each cell."""
    name, series = "the input", None
    if preparation.source.history:
        parts = frame.groupby(RECORD, sort=False) if RECORD in frame else [("input", frame)]
        tables = ((str(key), table_from_frame(part, name)) for key, part in parts)
        files = {key: [record_of_table(table, Path(name), True)] for key, table in tables}
        return _instants(files.items(), name, preparation, task)
    if task.series is not None:
        series = np.stack([_series(frame, n, task.series.samples) for n in task.series.names], 1)
        arrays = [
            n for n in frame if len(frame) and isinstance(frame[n].iloc[0], list | np.ndarray)
        ]
        frame = frame.drop(columns=list({*arrays, *task.series.names}))
    only = [*task.inputs, *wanted]
    if len(frame):
        rows = dataset_from_frame(frame, name, reading, keep_rows=True, only=only)
    else:
        table = pd.DataFrame({TURBINE: [], **{column: [] for column in task.inputs}})
        rows = Dataset(name, table, Schema(kind="table", columns=task.inputs))
    rows = replace(rows, series=series, schema=rows.schema.replace(series=task.series))
    return conformed(rows, preparation, task)


def _instants_of_files(
    paths: list[Path], name: str, preparation: Preparation, task: Task
) -> Dataset:
    groups = [[path] for path in paths]
    if len(paths) > 1:
        streams = [Stream.of(open_record(path)) for path in paths]
        groups = [[stream.path for stream in group] for group in group_streams(streams)]
    opened = (list(map(open_record, group)) for group in track(groups, "Reading", len(groups)))
    names = record_names([group[0] for group in groups])
    return _instants(zip(names, opened, strict=True), name, preparation, task)


def _instants(
    records: Iterable[tuple[str, list[RecordFile]]], name: str, preparation: Preparation, task: Task
) -> Dataset:
    assert preparation.source.history is not None
    # Every instant of a new record is predicted, whatever start-up the training records had.
    recipe = preparation.source.history.replace(transient=0.0)
    tables = {key: record_table(files, task.inputs, recipe) for key, files in records}
    if not tables:
        raise InputError(f"{name} has no rows, and a history needs at least two.")
    return as_dataset(
        name, tables, preparation.source.replace(columns=task.inputs), DEFAULT_TURBINE
    )


def conformed(rows: Dataset, preparation: Preparation, task: Task) -> Dataset:
    """The rows in the model's units, or an error if they are not what it was fitted on."""
    for name in task.inputs:
        if name not in rows.schema.columns:
            cause = "has text in" if name in rows.table else "lacks"
            known = [*rows.schema.columns, *map(str, rows.table.columns)]
            missing = [each for each in task.inputs if each not in rows.table] or [name]
            hint = suggestion(name, set(known) - set(task.inputs)) if len(missing) == 1 else ""
            raise InputError(
                f"{rows.name} {cause} the model's input {listing(missing)}. "
                f"{hint if hint.startswith('Did') else ''}"
                "If a column has another name, map it: --set reading.columns.HEADER=NAME."
            )
    theirs, ours = rows.schema.series, task.series
    if ours is not None and theirs is not None:
        fitted_on = preparation.source.recipe
        if theirs.samples > ours.samples and fitted_on and rows.schema.recipe == fitted_on:
            rows = rows.first_seconds(ours.samples / ours.rate)  # as data.window did
            theirs = theirs.replace(samples=ours.samples)
        if (theirs.rate, theirs.samples) != (ours.rate, ours.samples):
            raise InputError(
                f"{rows.name} has {theirs.samples} samples at {theirs.rate:g} Hz, and the model "
                f"takes {ours.samples} at {ours.rate:g} Hz. Predict from the outputs themselves."
            )
        units = {channel.name: channel.unit for channel in theirs.channels}
        for channel in ours.channels:
            if channel.unit and units.get(channel.name) not in (None, channel.unit):
                raise InputError(
                    f"{rows.name} has {channel.name} in another unit than {channel.unit}."
                )
    if (history := preparation.source.history) and (
        rows.schema.history is None or rows.schema.history.rate != history.rate
    ):
        raise InputError(f"{rows.name} holds no histories at {history.rate:g} Hz. Give records.")
    period, fitted_period = rows.schema.period, preparation.source.period
    if period and fitted_period and period < fitted_period:
        warn(
            f"The rows of {rows.name} are {period:g} s apart, and the model is for statistics of "
            f"{fitted_period:g} s. Its loads and damage are still those of {fitted_period:g} s."
        )
    return _in_units(rows, preparation.source.columns)


def _in_units(rows: Dataset, wanted: dict[str, Column]) -> Dataset:
    values, columns = {}, {}
    for name, column in rows.schema.columns.items():
        unit = wanted[name].unit if name in wanted else None
        if unit and column.unit and unit != column.unit:
            spread = name.endswith("_std")
            values[name] = convert(rows.values([name])[:, 0], column.unit, unit, difference=spread)
            columns[name] = column.replace(unit=unit)
    return rows.with_columns(values, columns) if values else rows


def _series(frame: pd.DataFrame, name: str, samples: int) -> np.ndarray:
    if name not in frame:
        raise InputError(f"The input lacks the model's series '{name}'. Add a column of arrays.")
    try:
        values = np.array(frame[name].tolist(), dtype=np.float32)
    except (TypeError, ValueError):
        values = np.empty(0, np.float32)
    if len(frame) and values.shape != (len(frame), samples):
        raise InputError(f"Each cell of '{name}' must be a list of {samples} numbers.")
    return values.reshape(len(frame), samples)
