"""Files and frames as rows for a model: tables, simulation outputs, wind fields or a database."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import (
    TURBINE,
    Column,
    Schema,
    SeriesLayout,
    Task,
)
from windfatigue.datasets.storage import is_stored_dataset, read_dataset
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.paths import is_pattern, matching
from windfatigue.formats.units import convert
from windfatigue.ingestion.scada import ReadOptions, dataset_from_frame, read_scada_tables
from windfatigue.ingestion.simulations.rows import rows_from_files
from windfatigue.ingestion.sources import expand, is_simulation_source
from windfatigue.prediction.instants import instants_of_files, instants_of_frame
from windfatigue.prediction.predictor import Preparation


def rows_of_files(
    paths: Sequence[Path],
    preparation: Preparation,
    wanted: Sequence[str],
    reading: ReadOptions,
    cases: Path | None,
    fleet: Sequence[str],
) -> Dataset:
    """`wanted` are the columns that are used if they are there, beside the task's inputs.

    `fleet` names the turbines among which high-rate records are to be shared out, if any.
    """
    task = preparation.task
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    if any(map(is_stored_dataset, paths)):
        if len(paths) > 1:
            raise InputError("A database is predicted alone. Run the command for each.")
        return conformed(read_dataset(paths[0], name), preparation, task)
    for path in paths:
        if not path.exists() and not is_pattern(path):
            raise InputError(f"{path} does not exist. Check the path.")
    if preparation.source.history:
        return instants_of_files(expand(paths), name, preparation, fleet)
    are_records = any(map(is_simulation_source, matching(paths[0])[:1]))
    if task.series is not None or are_records:
        files = expand(paths)
        try:
            return rows_from_files(files, preparation.source, task, cases=cases)
        except InputError as error:
            if are_records:
                raise
            raise InputError(
                "The model takes time series, such as simulation outputs or wind fields. For "
                "SCADA, train on SCADA or use experiment=haghi_hybrid; for a table of conditions, "
                f"train with features=conditions. As time series, {error}"
            ) from None
    only = [*task.inputs, *wanted]
    rows = read_scada_tables(paths, name, reading, keep_rows=True, only=only).dataset
    return conformed(rows, preparation, task)


def rows_of_frame(
    frame: pd.DataFrame,
    preparation: Preparation,
    wanted: Sequence[str],
    reading: ReadOptions,
) -> Dataset:
    """A series is a column named after its channel, with an array of the samples in each cell."""
    task, name, series = preparation.task, "the input", None
    if preparation.source.history:
        return instants_of_frame(frame, name, preparation)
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


def conformed(rows: Dataset, preparation: Preparation, task: Task) -> Dataset:
    """The rows in the model's units, or an error if they are not what it was fitted on."""
    _require_inputs(rows, task)
    if task.series is not None and rows.schema.series is not None:
        rows = _with_fitted_series(rows, rows.schema.series, task.series, preparation)
    if (history := preparation.source.history) and (
        rows.schema.history is None or rows.schema.history.rate != history.rate
    ):
        raise InputError(f"{rows.name} holds no histories at {history.rate:g} Hz. Give records.")
    period, fitted_period = rows.schema.period, preparation.source.period
    if period and fitted_period and period != fitted_period:
        warn(
            f"The rows of {rows.name} are {period:g} s apart, and the model is for statistics of "
            f"{fitted_period:g} s. Its loads and damage are still those of {fitted_period:g} s."
        )
    return _in_units(rows, preparation.source.columns)


def _require_inputs(rows: Dataset, task: Task) -> None:
    for name in task.inputs:
        if name not in rows.schema.columns:
            cause = "has text in" if name in rows.table else "lacks"
            known = [*rows.schema.columns, *map(str, rows.table.columns)]
            missing = [each for each in task.inputs if each not in rows.table] or [name]
            hint = suggestion(name, set(known) - set(task.inputs)) if len(missing) == 1 else ""
            raise InputError(
                f"{rows.name} {cause} the model's input {listing(missing)}. "
                f"{hint + ' ' if hint.startswith('Did') else ''}"
                "If a column has another name, map it: --set reading.columns.HEADER=NAME."
            )


def _with_fitted_series(
    rows: Dataset, theirs: SeriesLayout, ours: SeriesLayout, preparation: Preparation
) -> Dataset:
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
                f"{rows.name} has {channel.name} in {units[channel.name]}, and the model takes "
                f"{channel.unit}. Predict from the outputs themselves."
            )
    return rows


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
