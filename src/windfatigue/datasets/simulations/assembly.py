"""The table and the series of a database, put together from its outputs' summaries."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.schema import ID, TURBINE, Column, Schema, SeriesLayout
from windfatigue.datasets.simulations.cases import CASE, DERIVED, FILE, Cases
from windfatigue.datasets.simulations.measures import channel_of, wind_conditions
from windfatigue.datasets.simulations.options import SimulationOptions
from windfatigue.datasets.simulations.summary import columns_of, layout_of
from windfatigue.datasets.simulations.survey import Load, Survey
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.units import convert
from windfatigue.progress import track


def assemble_table(
    paths: Sequence[Path],
    root: Path,
    cases: Cases | None,
    load: Load,
    found: Survey,
    options: SimulationOptions,
) -> tuple[pd.DataFrame, Schema]:
    """A row for each output: what identifies it, its conditions, and what was measured on it."""
    files = [path.relative_to(root) for path in paths]
    cells: dict[str, Any] = {
        CASE: [file.with_suffix("").as_posix() for file in files],
        FILE: [file.as_posix() for file in files],
        TURBINE: options.turbine,
    }
    units = {name: unit for name, unit in found.units.items() if name not in found.lacking}
    exponents = {name: m for name, m in found.exponents.items() if name in units}
    measured = columns_of(units, exponents, options)
    if cases is None:
        given = {}
        from_wind = wind_conditions(found.recipe.wind)
        conditions = list(from_wind)
        measured = {name: Column(unit=unit) for name, unit in from_wind.items()} | measured
    else:
        rows = [cases.row_of(path) for path in paths]
        numeric, labels = cases.split([*found.units, *found.lacking])
        values, conditions = _conditions(cases, numeric, rows)
        given = {name: Column(unit=cases.unit(name)) for name in values}
        cells[CASE] = [cases.name(row) for row in rows]
        cells[TURBINE] = cases.turbines(rows, options.turbine)
        cells |= {name: cases.labels(name, rows) for name in labels} | values
    cells |= zip(measured, _gather(paths, load, measured).T, strict=True)
    schema = Schema(
        kind="simulations",
        columns=given | measured,
        conditions=tuple(conditions),
        series=layout_of(found.series, units, options),
        recipe=found.recipe,
        simulated=True,
    )
    return pd.DataFrame(cells, index=pd.Index(cells[CASE], name=ID)), schema


def series_rows(
    paths: Sequence[Path], load: Load, layout: SeriesLayout
) -> Iterator[NDArray[np.float32]]:
    """Each output's [channel, time], in the layout's order and units."""
    for path in paths:
        summary = load(path)
        positions = {name.casefold(): at for at, name in enumerate(summary.series_names)}
        row = np.empty((len(layout.channels), layout.samples), np.float32)
        for index, channel in enumerate(layout.channels):
            at = positions[channel.name.casefold()]
            values, unit = summary.series[at], summary.units[summary.series_names[at]]
            row[index] = convert(values, unit, channel.unit) if unit and channel.unit else values
        yield row


def _conditions(
    cases: Cases, numeric: list[str], rows: list[int]
) -> tuple[dict[str, NDArray[np.float64]], list[str]]:
    """The columns that have numbers for these rows, and the names of those that define a case."""
    values = {name: cases.values(name, rows, cases.unit(name)) for name in numeric}
    values = {name: column for name, column in values.items() if not np.isnan(column).all()}
    if partial := [name for name, column in values.items() if np.isnan(column).any()]:
        warn(f"{cases.path} has empty cells in {listing(partial)}: not taken as conditions.")
    conditions = [name for name in values if name not in (*partial, *DERIVED)]
    if not conditions:
        raise InputError(
            f"{cases.path} has no column of numbers for all these runs. Add the conditions, "
            "such as wind_speed, or leave out --cases to take them from the wind."
        )
    if unused := len(cases) - len(rows):
        warn(f"{unused:,} of the {len(cases):,} cases in {cases.path} have no usable output.")
    return values, conditions


def _gather(paths: Sequence[Path], load: Load, columns: dict[str, Column]) -> NDArray[np.float64]:
    """[output, column], in the columns' units."""
    table = np.empty((len(paths), len(columns)))
    keys = [(name.casefold(), (channel_of(name) or "").casefold()) for name in columns]
    for row, path in enumerate(track(paths, "Writing the database", len(paths))):
        summary = load(path)
        values = {name.casefold(): value for name, value in summary.values.items()}
        units = {name.casefold(): unit for name, unit in summary.units.items()}
        for position, (name, column) in enumerate(columns.items()):
            key, channel = keys[position]
            if key not in values:
                raise InputError(
                    f"{path} gives {channel_of(name)} no unit of force or moment, as other files "
                    "do. Give the unit, or name the loads with --channel."
                )
            value, unit = values[key], units.get(channel)
            if unit and column.unit and unit != column.unit:
                is_spread = name.endswith(("_std", "_del"))
                value = convert(value, unit, column.unit, difference=is_spread)
            table[row, position] = value
    return table
