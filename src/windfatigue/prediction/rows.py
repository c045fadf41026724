"""The usual kind of target: rows that stand alone. `histories` has the other.

A kind owns the reading, batching, metrics and plots of what a model predicts.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import (
    TURBINE,
    Column,
    Schema,
    Task,
)
from windfatigue.datasets.screening.faults import without_codes
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.scada.assembly import dataset_from_frame
from windfatigue.ingestion.simulations.rows import rows_from_files
from windfatigue.ingestion.sources import expand, identify, name_of
from windfatigue.prediction import plots
from windfatigue.prediction.inputs import Preparation, conformed
from windfatigue.prediction.metrics import Array, Bootstrap, Metrics, resampled_metrics, summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Positions of rows.
Places = NDArray[np.intp]

FRAME = "the input"
_MOST_PLOTTED = 24


@dataclass(frozen=True)
class ReadRequest:
    """What a model asks of new files or a frame."""

    preparation: Preparation
    options: ReadOptions = ReadOptions()  # noqa: RUF009
    # The columns that are used if they are there, beside the task's inputs.
    wanted: Sequence[str] = ()
    cases: Path | None = None
    # The turbines among which high-rate records are to be shared out, if any.
    fleet: Sequence[str] = ()

    @property
    def columns(self) -> list[str]:
        return [*self.preparation.task.inputs, *self.wanted]

    @property
    def table_options(self) -> ReadOptions:
        if self.options.reduce_to is not None:
            return self.options
        # Rows of conditions stand alone, whatever their stamps.
        periodic = any(column.statistic for column in self.preparation.task.inputs.values())
        return self.options.replace(reduce_to=self.preparation.period * periodic)

    def identify(self, paths: Sequence[Path]) -> str:
        is_scada = self.preparation.takes_scada and not self.cases
        return identify(paths, "tables" if is_scada else "records")


@dataclass(frozen=True)
class Field:
    """A column of a request or of its predictions, as a served model describes it."""

    name: str
    # As JSON Schema gives a type.
    schema: Mapping[str, object]
    meaning: str
    unit: str | None = None
    required: bool = True


class TargetKind:
    """Rows that stand alone: simulations, SCADA and tables. `HistoryKind` overrides the rest."""

    # The columns that place a row among the others.
    keys: tuple[str, ...] = ()
    # Whether a frame gets one prediction for each of its rows.
    keeps_rows = True
    transfers = True
    # The metric that tells how far the fatigue is off, and its heading.
    fatigue_error, fatigue_heading = "damage_error", "damage error"

    def takes_tables(self, paths: Sequence[Path], request: ReadRequest) -> bool:
        """Whether these are read as tables, which can be done a part at a time."""
        return request.preparation.task.series is None and request.identify(paths) == "tables"

    def read_files(self, paths: Sequence[Path], request: ReadRequest) -> Dataset:
        name, preparation, holds = name_of(paths), request.preparation, request.identify(paths)
        task, are_records = preparation.task, holds == "records"
        if holds == "dataset":
            return conformed(read_dataset(paths[0], name), preparation, task)
        if are_records and preparation.takes_scada and not request.cases:
            raise InputError(
                f"{name} holds simulation outputs, and the model takes SCADA's statistics: "
                f"{listing(task.inputs)}. Give tables of those, or use a model of the runs."
            )
        if task.series is not None or are_records:
            files = expand(paths)
            try:
                return rows_from_files(files, preparation.source, task, cases=request.cases)
            except InputError as error:
                if are_records:
                    raise
                raise InputError(
                    "The model takes time series, such as simulation outputs or wind fields. For "
                    "SCADA, train on SCADA or use data=hybrid; for a table of "
                    f"conditions, train with features=conditions. As time series, {error}"
                ) from None
        only, options = request.columns, request.table_options
        tables = read_scada_tables(paths, name, options, keep_rows=True, only=only)
        rows = conformed(tables.dataset, preparation, task, tables.headers)
        return without_codes(rows, only) if rows.schema.kind == "scada" else rows

    def read_frame(self, frame: pd.DataFrame, request: ReadRequest) -> Dataset:
        """A series is a column named after its channel, with an array of samples in each cell."""
        task, series = request.preparation.task, None
        if layout := task.series:
            series = np.stack([_series(frame, name, layout.samples) for name in layout.names], 1)
            arrays = [
                n for n in frame if len(frame) and isinstance(frame[n].iloc[0], list | np.ndarray)
            ]
            frame = frame.drop(columns=list({*arrays, *layout.names}))
        if len(frame):
            only = request.columns
            rows = dataset_from_frame(frame, FRAME, request.options, keep_rows=True, only=only)
        else:
            table = pd.DataFrame({TURBINE: [], **{column: [] for column in task.inputs}})
            rows = Dataset(FRAME, table, Schema(kind="table", columns=task.inputs))
        rows = replace(rows, series=series, schema=rows.schema.replace(series=task.series))
        return conformed(rows, request.preparation, task)

    def sizes(self, frame: pd.DataFrame) -> Iterator[tuple[Literal["records", "rows"], float, str]]:
        """What reading the frame would make beyond its rows: a measure, its count and its words."""
        return iter(())

    def batches(self, rows: Dataset, places: Places, size: int) -> list[Places]:
        """`places` in parts of about `size`. No rows still make one, which gives the columns."""
        return np.split(places, range(size, len(places), size))

    def context(self, rows: Dataset, places: Places) -> Places:
        """The rows that a model must be given to predict those at `places`, these among them."""
        return places

    def bootstrap(self, rows: Dataset) -> Bootstrap:
        return Bootstrap.of(rows)

    def as_compared(self, rows: Dataset, predictions: pd.DataFrame, name: str) -> pd.DataFrame:
        """The predictions as the gate scores them for one target."""
        return predictions

    def resampled(
        self, rows: Dataset, predictions: pd.DataFrame, name: str, column: Column, draws: Bootstrap
    ) -> dict[str, Array]:
        """Each metric of one target in each draw."""
        return resampled_metrics(rows.values([name])[:, 0], predictions, name, column, draws)

    def evaluate(
        self, rows: Dataset, predictions: pd.DataFrame, targets: Mapping[str, Column]
    ) -> Metrics:
        draws = self.bootstrap(rows)
        return {
            name: summarised(self.resampled(rows, predictions, name, column, draws), draws)
            for name, column in targets.items()
        }

    def figures(
        self, rows: Dataset, predictions: pd.DataFrame, task: Task, metrics: Metrics, title: str
    ) -> dict[str, "Figure"]:
        targets = dict(list(task.targets.items())[:_MOST_PLOTTED])
        parity = plots.predicted_against_true(rows, predictions, targets, metrics, title)
        errors = plots.errors(rows, predictions, targets, title)
        return {"predicted_against_true": parity, "errors": errors}

    def place(self, rows: Dataset, position: int) -> str:
        """Where a message finds that row."""
        return f"in row {position + 1}"

    def example(self, row: dict[str, object]) -> list[dict[str, object]]:
        """The smallest request with these inputs."""
        return [row]

    def input_fields(self) -> list[Field]:
        return []

    def output_fields(self, predicted: list[Field]) -> list[Field]:
        return predicted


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
