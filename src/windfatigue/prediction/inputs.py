"""How training prepared its rows, and new rows brought to the same units and series."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.neighbours import Neighbours
from windfatigue.datasets.schema import Column, Schema, SeriesLayout, Task
from windfatigue.datasets.screening.limits import sound_values
from windfatigue.datasets.screening.states import OperatingStates, with_state_inputs
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.units import convert
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.ingestion.scada.stamps import USUAL_PERIOD
from windfatigue.models.storage import read_versioned
from windfatigue.settings import Settings

FORMAT_VERSION = 2


class Preparation(Settings):
    format_version: int = FORMAT_VERSION
    dataset: str
    turbine: str
    # Of the training data, with the recipe that made its rows from simulation outputs.
    source: Schema
    # The turbine's own inputs, before its neighbours' are added.
    task: Task
    reading: ReadOptions = ReadOptions()
    neighbours: Neighbours = Neighbours()
    # East and north of each turbine of the farm, in metres, where known.
    positions: dict[str, tuple[float, float]] = Field(default_factory=dict)
    filter_level: str = "none"
    states: OperatingStates | None = None
    # The surrogate takes STATE_INPUTS too, which are found from each row.
    takes_state: bool = False
    # And these, with the value for a row that lacks one.
    assumed: dict[str, float] = Field(default_factory=dict)

    @property
    def period(self) -> float:
        """The seconds that one of the model's rows covers."""
        source = self.source
        return source.period or (source.recipe.duration if source.recipe else USUAL_PERIOD)

    @property
    def takes_scada(self) -> bool:
        """Whether its inputs are statistics as SCADA has them, and not those of a run's outputs."""
        if self.task.series or self.source.history:
            return False
        return not self.source.recipe or self.dataset.endswith("hybrid")

    def completed(self, rows: Dataset) -> Dataset:
        """With the inputs that are found from each row or assumed."""
        for name, value in self.assumed.items():
            given = np.nan_to_num(sound_values(rows, name), nan=value)
            rows = rows.with_columns({name: given}, {name: self.source.columns[name]})
        return with_state_inputs(rows) if self.takes_state else rows

    @classmethod
    def read(cls, path: Path) -> Self:
        values = read_versioned(path, FORMAT_VERSION)
        values.pop("sequential", None)  # of format 1. The source's kind tells it.
        stored = cls.parse(values, source="The stored model")
        if stored.format_version > 1:
            return stored
        source = stored.source.with_roles()
        task = stored.task.with_roles(source)
        return stored.replace(format_version=FORMAT_VERSION, source=source, task=task)


def stated_units(frame: pd.DataFrame) -> dict[str, str]:
    """Of its columns, from `attrs["units"]` as `read` and `load_dataset` fill it."""
    units = frame.attrs.get("units")
    if not isinstance(units, dict):
        return {}
    return {str(name): str(unit) for name, unit in units.items() if unit and name in frame}


def conformed(
    rows: Dataset, preparation: Preparation, task: Task, headers: Sequence[str] = ()
) -> Dataset:
    """The rows in the model's units, or an error if they are not what it was fitted on."""
    for name in task.inputs:
        if name not in rows.schema.columns:
            cause = "has text in" if name in rows.table else "lacks"
            known = [*rows.schema.columns, *map(str, rows.table.columns)]
            missing = [each for each in task.inputs if each not in rows.table] or [name]
            hint = (
                suggestion(name, {*known, *headers} - set(task.inputs)) if len(missing) == 1 else ""
            )
            raise InputError(
                f"{rows.name} {cause} the model's input {listing(missing)}. "
                f"{hint + ' ' if hint.startswith('Did') else ''}"
                + mapping_advice(missing[0], headers)
            )
    if task.series is not None and rows.schema.series is not None:
        rows = _with_fitted_series(rows, rows.schema.series, task.series, preparation)
    period, fitted_period = rows.schema.period, preparation.source.period
    if period and fitted_period and period != fitted_period:
        warn(
            f"The rows of {rows.name} are {period:g} s apart, and the model is for statistics of "
            f"{fitted_period:g} s. Its loads and damage are still those of {fitted_period:g} s."
        )
    return as_described(rows, preparation.source.columns)


def mapping_advice(name: str, headers: Sequence[str]) -> str:
    return (
        f"Its headers are {listing(map(repr, headers), most=30)}. " if headers else ""
    ) + f'If a column has another name, map it: --set "reading.columns.HEADER={name}".'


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


def as_described(rows: Dataset, wanted: dict[str, Column]) -> Dataset:
    """In the model's units, and with its roles, whatever the catalogue in force makes of a name."""
    values, columns = {}, {}
    for name, column in rows.schema.columns.items():
        if (own := wanted.get(name)) is None:
            continue
        unit = column.unit and (own.unit or column.unit)
        columns[name] = column.replace(unit=unit, role=own.role, statistic=own.statistic)
        if column.unit and unit and unit != column.unit:
            given = rows.values([name])[:, 0]
            values[name] = convert(given, column.unit, unit, difference=own.is_spread)
    described = replace(rows, schema=rows.schema.replace(columns=rows.schema.columns | columns))
    return described.with_columns(values, {}) if values else described
