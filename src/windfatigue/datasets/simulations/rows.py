"""Raw files as rows for a prediction, prepared as the model's training data was."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, ID, TURBINE, Recipe, Schema
from windfatigue.datasets.simulations import measures
from windfatigue.datasets.simulations.cases import CASE, FILE, Cases
from windfatigue.datasets.simulations.faults import cause_of, refuse_or_skip
from windfatigue.datasets.simulations.field import field_window
from windfatigue.datasets.simulations.sources import FIELD_SUFFIX
from windfatigue.datasets.simulations.window import cut
from windfatigue.datasets.task import Task
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.paths import absolute
from windfatigue.formats.records import open_record
from windfatigue.progress import track


def rows_from_files(
    paths: Sequence[Path], schema: Schema, task: Task, *, cases: Path | None = None
) -> Dataset:
    """A row for each record or wind field, in order, with the inputs and series of `task`.

    `schema` is that of the training data. `cases` gives the conditions, where that did.
    """
    paths = [Path(path) for path in paths]
    if schema.recipe is None:
        raise InputError(
            f"{paths[0]} holds time series, and the model was not trained on simulation outputs. "
            f"Give it a table with the columns {listing(task.inputs)}."
        )
    given = [name for name in task.inputs if _is_given(name, schema, schema.recipe)]
    cells: dict[str, Any] = {
        FILE: [str(path) for path in paths],
        CASE: [path.stem for path in paths],
        TURBINE: DEFAULT_TURBINE,
    }
    if given:
        if cases is None:
            raise InputError(
                f"The model needs {listing(given)}, which came from a table of cases in training, "
                f"and {paths[0]} does not hold. Give that table with --cases."
            )
        cells |= _from_cases(Cases(cases), paths, given, task)
    measured = [name for name in task.inputs if name not in given]
    values = np.empty((len(paths), len(measured)))
    series = None
    if task.series:
        series = np.empty((len(paths), len(task.series.channels), task.series.samples), np.float32)
    causes = []
    for row, path in enumerate(track(paths, "Reading files", len(paths))):
        try:
            values[row], history = _prepare(path, measured, schema, schema.recipe, task)
        except InputError as error:
            causes.append(cause_of(path, error))
            continue
        if series is not None:
            series[row] = history
    refuse_or_skip(causes, len(paths), None)
    cells |= dict(zip(measured, values.T, strict=True))
    table = pd.DataFrame(cells, index=pd.Index(_unique(cells[CASE]), name=ID))
    conditions = tuple(name for name in schema.conditions if name in task.inputs)
    described = schema.replace(columns=dict(task.inputs), conditions=conditions, series=task.series)
    return Dataset(listing((path.name for path in paths), 2), table, described, series)


def _is_given(name: str, schema: Schema, recipe: Recipe) -> bool:
    if recipe.conditions_from_wind:
        return False
    # A condition may be named like a statistic, as wind_speed_std is, but has no extremes.
    channel = measures.channel_of(name)
    is_measured = channel and (name.endswith("_del") or f"{channel}_max" in schema.columns)
    return name in schema.conditions or not is_measured


def _from_cases(cases: Cases, paths: list[Path], names: list[str], task: Task) -> dict[str, Any]:
    # A run's field and its output rightly share a row; two runs do not.
    runs = {absolute(path).with_suffix(""): path for path in paths}
    refuse_or_skip(list(cases.unmatched(runs.values()).values()), len(runs), None)
    rows = [cases.row_of(path) for path in paths]
    cells: dict[str, Any] = {
        CASE: [cases.name(row) for row in rows],
        TURBINE: cases.turbines(rows, DEFAULT_TURBINE),
    }
    for name in names:
        cells[name] = cases.values(name, rows, task.inputs[name].unit)
        if len(empty := np.flatnonzero(np.isnan(cells[name]))):
            raise InputError(
                f"{cases.path} has no {name} for the case {cases.name(rows[empty[0]])}. Fill it in."
            )
    return cells


def _prepare(
    path: Path, columns: list[str], schema: Schema, recipe: Recipe, task: Task
) -> tuple[list[float], NDArray[np.float32] | None]:
    units = {channel.name: channel.unit for channel in task.series.channels} if task.series else {}
    for name in columns:
        if channel := measures.channel_of(name):
            units[channel] = task.inputs[name].unit
        else:
            units |= {point.name: "m/s" for point in recipe.wind[: None if name == "shear" else 1]}
    if path.suffix.lower() == FIELD_SUFFIX:
        points = (*recipe.wind, *(schema.series.channels if schema.series else ()))
        window = field_window(path, list(units), points, recipe)
    else:
        window = cut(open_record(path), list(units), recipe.transient, recipe.duration)
        if bare := [name for name, unit in units.items() if unit and not window.unit(name)]:
            assumed = listing(f"{name} in {units[name]}" for name in bare)
            warn(f"{path} gives no units, so those of the training data are assumed: {assumed}.")
    values = [
        measures.measure(window, name, task.inputs[name])
        if measures.channel_of(name)
        else measures.measure_condition(window, name, recipe.wind)
        for name in columns
    ]
    series = measures.measure_series(window, task.series) if task.series else None
    for note in window.notes:
        warn(note)
    return values, series


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return unique
