"""Outputs and wind fields as rows for a prediction, prepared as the training rows were."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import (
    DEFAULT_TURBINE,
    ID,
    TURBINE,
    WIND_ROLES,
    Recipe,
    Schema,
    SeriesChannel,
    Task,
)
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.record_file import Record
from windfatigue.formats.records import FIELD_SUFFIX, absolute
from windfatigue.formats.turbsim import WindField, read_bts
from windfatigue.ingestion.simulations import summary
from windfatigue.ingestion.simulations.cases import CASE, FILE, Cases
from windfatigue.ingestion.simulations.channels import TURNED, Channels, Rules, with_sensors
from windfatigue.ingestion.simulations.derived import parse_derived
from windfatigue.ingestion.simulations.named import conditions_in
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.runs import open_run
from windfatigue.ingestion.simulations.window import Window, cut
from windfatigue.ingestion.sources import cause_of, farm_turbine, refuse_or_skip
from windfatigue.progress import track
from windfatigue.signals.catalogue import catalogue, load_catalogue, split_name

_COMPONENTS: dict[str | None, int] = {"wind_lateral": 1, "wind_vertical": 2}


def rows_from_files(
    paths: Sequence[Path], schema: Schema, task: Task, *, cases: Path | None = None
) -> Dataset:
    """A row for each record or wind field, in order, with the inputs and series of `task`.

    `schema` is that of the training data. `cases` gives the conditions, where that did.
    """
    load_catalogue()
    if schema.recipe is None:
        raise InputError(
            f"{paths[0]} holds time series, and the model was not trained on simulation outputs. "
            f"Give it a table with the columns {listing(task.inputs)}."
        )
    named = schema.recipe.from_names or ()
    from_wind = schema.recipe.conditions_from_wind
    given = [n for n in task.inputs if _is_given(n, schema) and (n in named or not from_wind)]
    cells: dict[str, Any] = {
        FILE: [str(path) for path in paths],
        CASE: [path.stem for path in paths],
        TURBINE: [(TURBINE in named and farm_turbine(p)[1]) or DEFAULT_TURBINE for p in paths],
    }
    if given and cases is not None:
        cells |= _from_cases(Cases(cases), paths, given, task, cells[TURBINE])
    elif given and from_wind:
        cells |= _from_names(paths, given, schema.recipe)
        given = [name for name in given if name in cells]
    elif given:
        raise InputError(
            f"The model needs {listing(given)}, which came from a table of cases in training, "
            f"and {paths[0]} does not hold. Give that table to `predict` with --cases."
        )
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
    repeats = pd.Series(cells[CASE]).groupby(np.array(cells[CASE])).cumcount()
    ids = [f"{name}#{n + 1}" if n else name for name, n in zip(cells[CASE], repeats, strict=True)]
    table = pd.DataFrame(cells, index=pd.Index(ids, name=ID))
    conditions = tuple(name for name in schema.conditions if name in task.inputs)
    described = schema.replace(columns=dict(task.inputs), conditions=conditions, series=task.series)
    return Dataset(listing((path.name for path in paths), 2), table, described, series)


def _is_given(name: str, schema: Schema) -> bool:
    # A condition may be named like a statistic, as wind_speed_std is, but has no extremes.
    channel, statistic = split_name(name)
    is_measured = statistic and (statistic == "del" or f"{channel}_max" in schema.columns)
    return name in schema.conditions or not is_measured


def _from_names(paths: Sequence[Path], names: list[str], recipe: Recipe) -> dict[str, list[float]]:
    """Without those that some file's name lacks, and that its wind gives as well."""
    found, cells = [conditions_in(absolute(path), catalogue()) for path in paths], {}
    for name in names:
        if not (lacking := [p for p, own in zip(paths, found, strict=True) if name not in own]):
            cells[name] = [own[name] for own in found]
            continue
        cause = f"The names of the training runs gave {name}, and that of {lacking[0]} does not."
        if not (recipe.wind and name in summary.wind_conditions(recipe.wind)):
            raise InputError(f"{cause} Name it as they were, or give a table with --cases.")
        warn(f"{cause} It is measured on each file's wind.")
    return cells


def _from_cases(
    cases: Cases, paths: Sequence[Path], names: list[str], task: Task, turbines: list[str]
) -> dict[str, Any]:
    # A run's field and its output rightly share a row; two runs do not.
    runs = {absolute(path).with_suffix(""): path for path in paths}
    refuse_or_skip(list(cases.unmatched(runs.values()).values()), len(runs), None)
    rows = [cases.row_of(path) for path in paths]
    cells: dict[str, Any] = {CASE: cases.names(paths), TURBINE: cases.turbines_of(paths, turbines)}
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
    channels = task.series.channels if task.series else ()
    units = {channel.name: channel.unit for channel in channels}
    winds = [channel.name for channel in channels if channel.role in WIND_ROLES]
    for name in columns:
        channel, statistic = split_name(name)
        if statistic:
            units[channel] = task.inputs[name].unit
        else:
            points = [point.name for point in recipe.wind[: None if name == "shear" else 1]]
            units, winds = dict.fromkeys(points, "m/s") | units, [*points, *winds]
    winds, lateral = list(dict.fromkeys(winds)), {}
    if path.suffix.lower() == FIELD_SUFFIX:
        placed = (*recipe.wind, *(schema.series.channels if schema.series else ()))
        window = _field_window(path, list(units), placed, recipe)
    else:
        # The hub's wind and the lateral components may be in a module's output too.
        others = [point.name for point in recipe.wind[:1] if winds]
        others += [other for n in (*others, *winds) if (other := (recipe.lateral or {}).get(n))]
        derived, keep = parse_derived(schema.derive), recipe.keep_extremes
        file = open_run(path, [*units, *others], schema.sensors, derived, keep_extremes=keep)
        file = with_sensors(file, schema.sensors)
        # The hub's wind shows the direction, even where the model does not take it.
        hub = [point.name for point in recipe.wind[:1] if winds and point.name in file]
        options = SimulationOptions(hub_wind=next(iter(hub), None))
        known = Channels.of(file, Rules(options, catalogue()))
        pairs = known.lateral | (recipe.lateral or {})
        winds = list(dict.fromkeys([*hub, *winds]))
        needed = summary.DIRECTION in columns
        lateral = {n: pairs[n] for n in winds if n in pairs and (needed or pairs[n] in file)}
        window = cut(file, [*units, *winds, *lateral.values()], recipe.transient, recipe.duration)
        window.notes.extend(known.notes if hub else ())
        loads = [channel for channel, statistic in map(split_name, columns) if statistic == "del"]
        window.screened(file, loads, despike=False)
        if bare := [name for name, unit in units.items() if unit and not window.unit(name)]:
            assumed = listing(f"{name} in {units[name]}" for name in bare)
            warn(f"{path} gives no units, so those of the training data are assumed: {assumed}.")
    direction = window.direction(next(iter(winds), None), lateral)
    turned = f"{path}: the wind is turned by {direction:.0f}°"
    along = window if recipe.lateral is None else window.along_wind(winds, lateral)
    if recipe.lateral is None and abs(direction) > TURNED:
        warn(
            f"{turned}, and the model takes {winds[0]} for all of it. Ingest the training runs "
            "again, and train, to use both components."
        )
    if lost := [name for name in winds if name not in along.record.channels]:
        raise InputError(
            f"{turned}, so {listing(lost)} needs its lateral component. Write that too."
        )
    found = {summary.DIRECTION: direction}
    for name in columns:
        if split_name(name)[1]:
            found[name] = summary.measure(window, name, task.inputs[name])
        elif name not in found:
            found[name] = summary.measure_condition(along, name, recipe.wind)
    series = summary.measure_series(along, task.series) if task.series else None
    for note in window.notes:
        warn(note)
    return [found[name] for name in columns], series


def _field_window(
    path: Path, channels: list[str], points: Sequence[SeriesChannel], recipe: Recipe
) -> Window:
    """These channels, of which `points` gives the places, at the times of the training rows."""
    field = read_bts(path)
    places = {p.name: (p.y, p.z) for p in points if p.y is not None and p.z is not None}
    notes = []
    if recipe.wind and (hub := recipe.wind[0].name) in channels and hub not in places:
        places[hub] = (0.0, field.hub_height)
        notes.append(f"The place of {hub} is not recorded, so it is taken at each field's hub.")
    if unplaced := [name for name in channels if name not in places]:
        raise InputError(
            f"{path} is a wind field, and the model needs {listing(unplaced)}: not wind at a known "
            "place. Give simulation outputs instead, or, for wind channels, ingest the training "
            "data again with the positions of its wind points."
        )
    start = _start(path, field, recipe)
    time = start + np.arange(round(recipe.duration / recipe.time_step) + 1) * recipe.time_step
    components = {point.name: _COMPONENTS.get(point.role, 0) for point in points}
    try:
        values = {name: field.at(*places[name], time, components[name]) for name in channels}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Window(Record(path, time, values, dict.fromkeys(values, "m/s")), start, notes)


def _start(path: Path, field: WindField, recipe: Recipe) -> float:
    """Where the training rows began if the field reaches, else to end with its usable part."""
    spare = field.duration - recipe.duration
    if spare < -1.01 * field.time_step:
        raise InputError(
            f"{path} is too short: it gives {field.duration:g} s of wind, and the model needs "
            f"{recipe.duration:g} s. Make a longer field."
        )
    start = recipe.transient if recipe.start is None else recipe.start
    if start is not None and (field.periodic or start <= spare):
        return start
    # TurbSim lengthens a field that is not periodic by the time that its width takes to pass.
    return max(0.0, spare - field.time_shift)
