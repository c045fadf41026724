"""What `load_model` returns: one turbine's predictor, or those of a dataset's turbines."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from windfatigue.cluster import Cluster, threads_here
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import ColumnReading, Reading
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE, Column
from windfatigue.datasets.task import Task
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.units import convert
from windfatigue.models.surrogate import IN_DOMAIN
from windfatigue.prediction.inputs import rows_of_files, rows_of_frame
from windfatigue.prediction.predictor import Predictor
from windfatigue.prediction.routing import route
from windfatigue.progress import progress

Files = str | PathLike[str] | Sequence[str | PathLike[str]]

_BATCH_ROWS = 100_000
_BLAMED_ROWS = 20_000


@dataclass(frozen=True)
class Outcome:
    """Predictions in the order of their rows, and what the user should know about them."""

    predictions: pd.DataFrame
    notes: list[str]


class Model:
    """`predict`, `versions`, `inputs` and `targets` are public."""

    def __init__(self, predictors: dict[str, Predictor], routes: bool) -> None:
        """`routes` sends each row to its own turbine's predictor. The keys name the versions."""
        self.predictors = predictors
        self.routes = routes
        self.by_turbine = {each.preparation.turbine: each for each in predictors.values()}
        self.preparation = next(iter(predictors.values())).preparation
        self.task = _shared_task(predictors)
        optional = (name for each in predictors.values() for name in each.optional_columns)
        self.optional_columns = list(dict.fromkeys(optional))

    def __repr__(self) -> str:
        return f"<windfatigue model {listing(self.predictors)}>"

    @property
    def versions(self) -> list[str]:
        """Such as ["wake.nrel5mw@3"]."""
        return list(self.predictors)

    @property
    def inputs(self) -> dict[str, str | None]:
        """The unit in which a frame gives each required column and series."""
        series = self.task.series.channels if self.task.series else ()
        return {name: self.unit_of(name) for name in self.task.inputs} | {
            c.name: c.unit for c in series
        }

    @property
    def targets(self) -> dict[str, dict[str, str | float]]:
        """Each target's `unit` and, for a DEL, `wohler_exponent` and `equivalent_cycles`."""
        return {n: c.model_dump(exclude_defaults=True) for n, c in self.task.targets.items()}

    def predict(
        self, rows: pd.DataFrame | Files, *, cases: str | Path | None = None
    ) -> pd.DataFrame:
        """Predictions for a frame, or for files: tables, simulation outputs or wind fields.

        A frame's predictions share its index. Those of files, and time histories, start with the
        columns that identify each row. `attrs` holds the versions and the targets' definitions.
        """
        if isinstance(rows, pd.DataFrame):
            dataset = self.read_frame(rows)
            outcome = self.predict_rows(dataset)
            if dataset.schema.history:
                predictions = identified(dataset, outcome.predictions)
            else:
                predictions = outcome.predictions.set_axis(rows.index)
        else:
            paths = [Path(rows)] if isinstance(rows, str | PathLike) else list(map(Path, rows))
            dataset = self.read_files(paths, cases=None if cases is None else Path(cases))
            outcome = self.predict_rows(dataset)
            predictions = identified(dataset, outcome.predictions)
        for note in outcome.notes:
            warn(note)
        predictions.attrs = self.description
        return predictions

    @property
    def description(self) -> dict[str, object]:
        """What travels with each table of predictions."""
        return {"versions": self.versions, "targets": self.targets}

    @property
    def reading(self) -> Reading:
        """The training data's names and units of columns. A new file has its own dialect."""
        trained = self.preparation.reading
        kept = ("columns", "time_zone", "stamps", "turbine_pattern")
        return Reading(**{key: getattr(trained, key) for key in kept})

    @cached_property
    def frame_reading(self) -> Reading:
        """A file's unit of power may be guessed from the size of its values. A frame's never is."""
        trained, known = self.reading, self.preparation.source.columns
        own = {name: ColumnReading() for name in (*self.task.inputs, *self.optional_columns)}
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
        own, given = self.preparation.source.columns[field].unit, self.unit_of(field)
        if not own or not given or own == given:
            return value
        return float(convert(np.array(value), own, given, difference=field.endswith("_std")))

    def read_files(
        self,
        paths: Sequence[Path],
        reading: Reading | None = None,
        cases: Path | None = None,
        also: Sequence[str] = (),
    ) -> Dataset:
        """`also` names further columns to read where the files have them."""
        if not paths:
            raise InputError("No file was given to predict from.")
        wanted = [*self.optional_columns, *also]
        reading = reading or self.reading
        return rows_of_files(paths, self.preparation, self.task, wanted, reading, cases)

    def read_frame(self, frame: pd.DataFrame) -> Dataset:
        return rows_of_frame(
            frame, self.preparation, self.task, self.optional_columns, self.frame_reading
        )

    def predict_rows(self, rows: Dataset) -> Outcome:
        """Every row gets a line. One that has no model or lacks an input gets NaN, and a note."""
        notes: list[str] = []
        columns: dict[Any, Any] = {}
        blamed: Counter[str] = Counter()
        counts: Counter[str] = Counter()
        batches = list(self._batches(rows, notes))
        workers = threads_here() if len(rows) > _BATCH_ROWS else 1
        with (
            threadpool_limits(1, "blas") if workers > 1 else nullcontext(),
            Cluster(workers, threads=True) as cluster,
            progress("Predicting", len(rows)) as advance,
        ):
            for outcome in cluster.map(_predict_batch, batches, rows, workers > 1):
                (_, places), (part, causes) = outcome.item, outcome.result()
                if len(places) == len(rows):
                    columns = dict(part.items())
                else:
                    _fill(columns, part, places, len(rows))
                lacking = np.isnan(part.iloc[:, 0].to_numpy())
                outside = ~part[IN_DOMAIN].to_numpy() & ~lacking
                counts.update(lacking=int(lacking.sum()), outside=int(outside.sum()))
                blamed.update(causes)
                advance(len(places))
        notes += _domain_notes(counts, blamed, len(rows))
        return Outcome(pd.DataFrame(columns, index=rows.table.index, copy=False), notes)

    def _batches(
        self, rows: Dataset, notes: list[str]
    ) -> Iterator[tuple[Predictor, NDArray[np.intp]]]:
        for predictor, places in route(rows, self.by_turbine, self.routes, notes):
            neighbours = predictor.preparation.neighbours.turbines
            if absent := [name for name in neighbours if not (rows.table[TURBINE] == name).any()]:
                notes.append(
                    f"There are no rows of {listing(absent)}, which the model of "
                    f"{predictor.preparation.turbine} uses. It does without, with wider bounds."
                )
            size = len(places) if predictor.preparation.sequential else _BATCH_ROWS
            for start in range(0, max(len(places), 1), max(size, 1)):
                yield predictor, places[start : start + size]


def _fill(columns: dict[Any, Any], part: pd.DataFrame, places: NDArray[np.intp], rows: int) -> None:
    for name, values in part.items():
        if name not in columns:
            columns[name] = np.full(rows, False if name == IN_DOMAIN else np.nan)
        columns[name][places] = values.to_numpy()


def _predict_batch(
    batch: tuple[Predictor, NDArray[np.intp]], farm: Dataset, one_thread: bool
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The predictions, and how many rows each input puts outside the domain."""
    predictor, places = batch
    own = farm if len(places) == len(farm) else farm.take(places)
    # OpenMP's limit is the calling thread's own.
    with threadpool_limits(1, "openmp") if one_thread else nullcontext():
        predictions = predictor.predict(own, farm)
    suspects = np.flatnonzero(~predictions[IN_DOMAIN].to_numpy())
    if not len(suspects):
        return predictions, {}
    if predictor.preparation.sequential:
        return predictions, predictor.blame(own, farm)
    sample = suspects[:: 1 + len(suspects) // _BLAMED_ROWS]
    counts = predictor.blame(own.take(sample), farm)
    return predictions, {name: round(n * len(suspects) / len(sample)) for name, n in counts.items()}


def identified(rows: Dataset, predictions: pd.DataFrame) -> pd.DataFrame:
    """The predictions behind the columns that identify each row."""
    labels = [name for name in rows.table if name not in (*rows.schema.columns, *predictions)]
    if rows.table[TURBINE].isin(["", DEFAULT_TURBINE]).all():
        labels.remove(TURBINE)
    parts = (rows.table[labels], predictions)
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _shared_task(predictors: dict[str, Predictor]) -> Task:
    """All that any turbine's model needs. Their targets must mean the same."""
    (first_name, first), *others = predictors.items()
    inputs: dict[str, Column] = dict(first.task.inputs)
    for name, other in others:
        if other.task.targets != first.task.targets or other.task.series != first.task.series:
            raise InputError(
                f"{first_name} and {name} have other targets, DEL definitions or series, so their "
                "predictions cannot share a table. Use each by its own name, or train them alike."
            )
        inputs |= other.task.inputs
    return first.task.replace(inputs=inputs)


def _domain_notes(counts: Counter[str], blamed: Counter[str], total: int) -> list[str]:
    parts = []
    if counts["outside"]:
        parts.append(f"{counts['outside']:,} of {total:,} rows are outside the training domain")
    if counts["lacking"]:
        parts.append(
            f"{counts['lacking']:,} of {total:,} rows have no prediction, as an input is missing "
            "or impossible"
        )
    if not parts:
        return []
    causes = listing((f"{name} ({count:,})" for name, count in blamed.most_common()), most=6)
    return [f"{', and '.join(parts)}. Because of: {causes}."]
