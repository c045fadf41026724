"""One turbine's predictor, or those of a dataset's turbines, and what `load_model` returns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.units import convert
from windfatigue.ingestion.farm import Farm, open_farm
from windfatigue.ingestion.scada import ColumnOptions, ReadOptions
from windfatigue.ingestion.sources import name_of
from windfatigue.prediction.files import Predicted, predict_farm
from windfatigue.prediction.inputs import Preparation, conformed, stated_units
from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.predictor import Predictions, Predictor, predict_fleet
from windfatigue.prediction.rows import ReadRequest

if TYPE_CHECKING:
    from windfatigue.prediction.pywake import LoadFunction

# What users are told of each target.
_DEFINITION = {"unit", "wohler_exponent", "equivalent_cycles", "counting"}


class Model:
    """For the package's own use. Users get it inside a `LoadedModel`."""

    def __init__(self, predictors: dict[str, Predictor], routes: bool) -> None:
        """`routes` sends each row to its own turbine's predictor. The keys name the versions."""
        self.predictors = predictors
        self.routes = routes
        # The id of each version's run, where the registry has opened it.
        self.runs: dict[str, str] = {}
        self.by_turbine = {each.preparation.turbine: each for each in predictors.values()}
        self.preparation = _shared_preparation(predictors)
        self.task, self.kind = self.preparation.task, kind_of(self.preparation.source)
        optional = (name for each in predictors.values() for name in each.optional_columns)
        self.optional_columns = list(dict.fromkeys(optional))

    @property
    def versions(self) -> list[str]:
        """Such as ["wake.nrel5mw@3"]."""
        return list(self.predictors)

    @property
    def inputs(self) -> dict[str, str | None]:
        """The unit in which a frame gives each required column and series."""
        channels = self.task.series.channels if self.task.series else ()
        columns = {name: self.unit_of(name) for name in self.task.inputs}
        return columns | {channel.name: channel.unit for channel in channels}

    @property
    def targets(self) -> dict[str, dict[str, str | float]]:
        return {
            name: column.model_dump(include=_DEFINITION, exclude_none=True)
            for name, column in self.task.targets.items()
        }

    @property
    def description(self) -> dict[str, object]:
        """What travels with each table of predictions."""
        return {"versions": self.versions, "targets": self.targets}

    @property
    def reading(self) -> ReadOptions:
        """The training data's names and units of columns. A new file has its own dialect."""
        trained = self.preparation.reading
        kept = ("columns", "time_zone", "stamps", "turbine_pattern", "turbine_folders")
        return ReadOptions(**{key: getattr(trained, key) for key in kept})

    @cached_property
    def frame_reading(self) -> ReadOptions:
        """A file's unit of power may be guessed from the size of its values. A frame's never is."""
        trained, known = self.reading, self.preparation.source.columns
        own = {name: ColumnOptions() for name in (*self.task.inputs, *self.optional_columns)}
        columns = {}
        for header, entry in (own | trained.columns).items():
            column = known.get(entry.name or header)
            columns[header] = entry.replace(unit=entry.unit or column.unit) if column else entry
        return trained.replace(columns=columns)

    def unit_of(self, field: str) -> str | None:
        """A frame's column that is named as in the training files has their unit."""
        entry = self.frame_reading.columns.get(field)
        return entry.unit if entry else None

    def in_frame_unit(self, field: str, value: float) -> float:
        """A value in the model's own unit, as a frame would give it."""
        own, given = self.preparation.source.columns[field], self.unit_of(field)
        if not own.unit or not given or own.unit == given:
            return value
        return float(convert(np.array(value), own.unit, given, difference=own.is_spread))

    def read_files(
        self,
        paths: Sequence[Path],
        reading: ReadOptions | None = None,
        cases: Path | None = None,
        also: Sequence[str] = (),
    ) -> Dataset:
        """`also` names further columns to read where the files have them."""
        return self.kind.read_files(paths, self._request(reading, cases, also))

    def _request(
        self, reading: ReadOptions | None, cases: Path | None, also: Sequence[str] = ()
    ) -> ReadRequest:
        fleet = list(self.by_turbine) if self.routes and len(self.by_turbine) > 1 else []
        wanted = [*self.optional_columns, *also]
        return ReadRequest(self.preparation, reading or self.reading, wanted, cases, fleet)

    def predict_files(
        self,
        paths: Sequence[Path],
        cluster: Cluster,
        reading: ReadOptions | None = None,
        cases: Path | None = None,
    ) -> Predicted:
        """What `predict_rows` makes of `read_files`, holding a part of tables at a time."""
        request = self._request(reading, cases)
        if not self.kind.takes_tables(paths, request):
            return self.predict_parts(self.kind.read_files(paths, request), cluster)
        only, options = request.columns, request.table_options
        with open_farm(paths, name_of(paths), options, only=only, keep_rows=True) as farm:
            conformed(farm.empty, self.preparation, self.task, farm.headers)
            coded = only if farm.empty.schema.kind == "scada" else ()
            columns = self.preparation.source.columns
            return predict_farm(farm, self.by_turbine, self.routes, cluster, columns, coded)

    def predict_parts(self, rows: Dataset, cluster: Cluster) -> Predicted:
        """For rows that have been read."""
        farm = Farm.of(replace(rows, table=rows.table.reset_index(drop=True)))
        return predict_farm(farm, self.by_turbine, self.routes, cluster, {}, ())

    def read_frame(self, frame: pd.DataFrame) -> Dataset:
        """A unit that the frame states goes before that of the training files."""
        reading = self.frame_reading
        if units := stated_units(frame):
            columns = {name: ColumnOptions() for name in units} | reading.columns
            columns |= {name: columns[name].replace(unit=unit) for name, unit in units.items()}
            reading = reading.replace(columns=columns)
        request = ReadRequest(self.preparation, reading, self.optional_columns)
        return self.kind.read_frame(frame, request)

    def predict_rows(self, rows: Dataset) -> Predictions:
        """Every row gets a line. One that has no model or lacks an input gets NaN, and a note."""
        return predict_fleet(rows, self.by_turbine, self.routes)


def identifying_columns(rows: Dataset, predictions: pd.DataFrame) -> list[str]:
    """Without the turbine, where no row names one."""
    taken = {*rows.schema.columns, *predictions.columns.tolist()}
    if set(rows.table[TURBINE].unique()) <= {"", DEFAULT_TURBINE}:
        taken.add(TURBINE)
    return [name for name in rows.table.columns.tolist() if name not in taken]


def identified(rows: Dataset, predictions: pd.DataFrame) -> pd.DataFrame:
    """The predictions behind the columns that identify each row."""
    parts = (rows.table[identifying_columns(rows, predictions)], predictions)
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _shared_preparation(predictors: dict[str, Predictor]) -> Preparation:
    """The first one's, with all the columns that any needs, since the rows are read only once."""
    (first_name, first), *others = predictors.items()
    shared = first.preparation
    for name, other in others:
        if difference := _difference(shared, other.preparation):
            raise InputError(
                f"{name} differs from {first_name} or another model of {shared.dataset} in "
                f"{difference}, so they cannot predict together. Use each by its own name, or "
                "train them alike."
            )
        columns = other.preparation.source.columns | shared.source.columns
        task = shared.task.replace(inputs=shared.task.inputs | other.task.inputs)
        shared = shared.replace(task=task, source=shared.source.replace(columns=columns))
    return shared


def _difference(first: Preparation, second: Preparation) -> str | None:
    """What would make the same rows, or their predictions, mean something else to the two."""
    if first.task.targets != second.task.targets:
        return "its targets or their DEL definitions"
    if first.task.series != second.task.series:
        return "its series"
    for name, column in (first.task.inputs | second.task.inputs).items():
        own = first.source.columns.get(name, column), second.source.columns.get(name, column)
        if own[0].unit != own[1].unit:
            return f"the unit of {name}"
    for key in ("period", "recipe", "history"):
        if getattr(first.source, key) != getattr(second.source, key):
            return "the period, rate or channels of its records"
    for header in first.reading.columns.keys() & second.reading.columns.keys():
        if first.reading.columns[header] != second.reading.columns[header]:
            return f"how it reads the column '{header}'"
    return None


File = str | PathLike[str]


class LoadedModel:
    """One turbine's model, or those of a dataset's turbines. Only `load_model` makes one."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def __repr__(self) -> str:
        return f"<windfatigue model {listing(self.versions)}>"

    @property
    def versions(self) -> list[str]:
        """Such as ["wake.nrel5mw@3"]."""
        return self._model.versions

    @property
    def inputs(self) -> dict[str, str | None]:
        """Each required column and series, with the unit in which a frame gives it, if known."""
        return self._model.inputs

    @property
    def targets(self) -> dict[str, dict[str, str | float]]:
        """Each target's `unit`, `wohler_exponent`, `equivalent_cycles` and `counting`, if known."""
        return self._model.targets

    def predict(
        self, rows: pd.DataFrame | File | Sequence[File], *, cases: File | None = None
    ) -> pd.DataFrame:
        """Predictions for a frame, or for files: tables, simulation outputs or wind fields.

        A frame's predictions share its index. Those of files, and time histories, start with the
        columns that identify each row. `attrs` holds `versions` and `targets`. `cases` is a table
        of each simulation's conditions.
        """
        model = self._model
        if isinstance(rows, pd.DataFrame):
            outcome = model.predict_rows(dataset := model.read_frame(rows))
            predictions, notes = outcome.predictions, outcome.notes
            if model.kind.keeps_rows:
                predictions = predictions.set_axis(rows.index)
            else:
                predictions = identified(dataset, predictions)
        else:
            paths = [Path(rows)] if isinstance(rows, str | PathLike) else list(map(Path, rows))
            table = None if cases is None else Path(cases)
            predicted = model.predict_files(paths, Cluster(1), cases=table)
            predictions, notes = predicted.frame(), predicted.notes
        for note in notes:
            warn(note)
        predictions.attrs = self._model.description
        return predictions

    def for_pywake(
        self, *, operating: tuple[float, float] | None = None, **stated: float
    ) -> "LoadFunction":
        """PyWake's `loadFunction`: each DEL's range at 1 Hz that does the expected damage.

        Further inputs come from the wind farm model's keywords, such as `Alpha` and `yaw`, or else
        are stated here, as in shear=0.14. `operating` is cut-in and cut-out in m/s.
        """
        try:
            from windfatigue.prediction.pywake import LoadFunction
        except ImportError as error:
            raise InputError(
                f"for_pywake needs PyWake ({error}). Run: pip install 'windfatigue[site]'"
            ) from None
        return LoadFunction(self._model.predictors, stated, operating)
