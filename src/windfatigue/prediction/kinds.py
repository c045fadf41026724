"""The two kinds of target: rows that stand alone, and time histories.

A kind owns the reading, batching, metrics and plots of what a model predicts.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import (
    DEFAULT_TURBINE,
    RECORD,
    TIME,
    TIMESTAMP,
    TURBINE,
    Column,
    HistoryRecipe,
    Schema,
    Task,
)
from windfatigue.datasets.screening.faults import without_codes
from windfatigue.datasets.splits import record_count, stretches
from windfatigue.datasets.storage import read_dataset
from windfatigue.datasets.time_histories import Segments
from windfatigue.errors import InputError, listing
from windfatigue.formats.record_file import RecordFile
from windfatigue.formats.tables import table_from_frame
from windfatigue.formats.tabular_series import record_of_table
from windfatigue.ingestion.histories.records import (
    Stream,
    as_dataset,
    group_streams,
    open_stream,
    record_names,
    record_table,
)
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.scada.assembly import dataset_from_frame
from windfatigue.ingestion.simulations.derived import needed, parse_derived, with_derived
from windfatigue.ingestion.simulations.rows import rows_from_files
from windfatigue.ingestion.sources import expand, identify, name_of
from windfatigue.models.histories import REGION
from windfatigue.prediction import plots
from windfatigue.prediction.inputs import Preparation, conformed, stated_units
from windfatigue.prediction.metrics import Array, Bootstrap, Metrics, resampled_metrics, summarised
from windfatigue.progress import track

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Positions of rows.
Places = NDArray[np.intp]

_FRAME = "the input"
_BY_REGION = ("r2", "mae", "rmse", "rrmse", "trac", "del_error", "coverage")
_EXAMPLE_SAMPLES = 3
_MOST_PLOTTED = 24
_FEWEST_RECORDS_DRAWN = 5
_OFFSET_WEIGHT = 0.2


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

    def read_files(self, paths: Sequence[Path], request: ReadRequest) -> Dataset:
        name, preparation = name_of(paths), request.preparation
        holds = identify(
            paths, "tables" if preparation.takes_scada and not request.cases else "records"
        )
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
        only = [*task.inputs, *request.wanted]
        options = request.options
        if options.reduce_to is None:
            # Rows of conditions stand alone, whatever their stamps.
            periodic = any(column.statistic for column in task.inputs.values())
            options = options.replace(reduce_to=preparation.period * periodic)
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
            only = [*task.inputs, *request.wanted]
            rows = dataset_from_frame(frame, _FRAME, request.options, keep_rows=True, only=only)
        else:
            table = pd.DataFrame({TURBINE: [], **{column: [] for column in task.inputs}})
            rows = Dataset(_FRAME, table, Schema(kind="table", columns=task.inputs))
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


@dataclass(frozen=True)
class HistoryKind(TargetKind):
    """Samples of records, each of which is predicted from those around it."""

    recipe: HistoryRecipe

    keys = (RECORD, TIME)
    keeps_rows = transfers = False
    fatigue_error, fatigue_heading = "del_error", "DEL error"

    def read_files(self, paths: Sequence[Path], request: ReadRequest) -> Dataset:
        if identify(paths) == "dataset":
            rows, rate = super().read_files(paths, request), self.recipe.rate
            if rows.schema.history is None or rows.schema.history.rate != rate:
                raise InputError(f"{rows.name} holds no histories at {rate:g} Hz. Give records.")
            return rows

        def opened(path: Path) -> RecordFile:
            source, inputs = request.preparation.source, request.preparation.task.inputs
            return open_stream(path, inputs, source.sensors, parse_derived(source.derive))

        groups = [[path] for path in expand(paths)]
        if len(groups) > 1:
            streams = [Stream.of(opened(path)) for (path,) in groups]
            groups = [[stream.path for stream in group] for group in group_streams(streams)]
        firsts = [group[0] for group in groups]
        turbines = [_turbine_of(at, request.fleet, request.preparation.dataset) for at in firsts]
        files = (list(map(opened, group)) for group in track(groups, "Reading", len(groups)))
        records = zip(turbines, record_names(firsts), files, strict=True)
        return self._samples(records, name_of(paths), request.preparation)

    def read_frame(self, frame: pd.DataFrame, request: ReadRequest) -> Dataset:
        """The columns `turbine` and `record`, where the frame has them, tell its records apart."""
        how = request.preparation
        derived = parse_derived(how.source.derive)

        def opened(part: pd.DataFrame) -> list[RecordFile]:
            file = _record(part)
            lacking = [name for name in how.task.inputs if name not in file]
            return [with_derived(file, needed(derived, lacking))]

        records = ((turbine, name, opened(part)) for (turbine, name), part in _by_record(frame))
        return self._samples(records, _FRAME, request.preparation)

    def _samples(
        self, records: Iterable[tuple[str, str, list[RecordFile]]], name: str, how: Preparation
    ) -> Dataset:
        """Each record comes as its turbine, its name and its streams."""
        # Every sample of a new record is predicted, whatever start-up the training records had.
        recipe = self.recipe.replace(transient=0.0)
        schema = how.source.replace(columns=how.task.inputs)
        by_turbine: dict[str, dict[str, pd.DataFrame]] = {}
        for turbine, record, files in records:
            by_turbine.setdefault(turbine, {})[record] = record_table(files, schema.columns, recipe)
        if not by_turbine:
            raise InputError(f"{name} has no rows, and a history needs at least two.")
        first, *others = (as_dataset(name, own, schema, key) for key, own in by_turbine.items())
        if not others:
            return first
        table = pd.concat([each.table for each in (first, *others)])
        if TIMESTAMP in table and table[TIMESTAMP].isna().any():
            table = table.drop(columns=TIMESTAMP)
        return replace(first, table=table)

    def sizes(self, frame: pd.DataFrame) -> Iterator[tuple[Literal["records", "rows"], float, str]]:
        records, rate = _by_record(frame), self.recipe.rate
        yield "records", records.ngroups, "records"
        # Two rows that are a year apart would be resampled to millions.
        samples = rate * sum(np.ptp(_record(part).time) for _, part in records)
        yield "rows", samples, f"samples at {rate:g} Hz between its first and last '{TIME}'"

    def batches(self, rows: Dataset, places: Places, size: int) -> list[Places]:
        """Each holds whole records."""
        records = pd.factorize(rows.table[RECORD].array[places])[0]
        counts = np.bincount(records)
        batch = ((np.cumsum(counts) - counts) // size)[records]
        return [places[batch == number] for number in np.unique(batch)] or [places]

    def context(self, rows: Dataset, places: Places) -> Places:
        return np.arange(len(rows))

    def bootstrap(self, rows: Dataset) -> Bootstrap:
        """Errors are alike within a record. Too few of those are drawn by the minute."""
        records = rows.table[RECORD]
        return Bootstrap.over(records if _drawn_whole(rows) else stretches(rows, 60))

    def as_compared(self, rows: Dataset, predictions: pd.DataFrame, name: str) -> pd.DataFrame:
        """A record's mean error makes no cycle, and in full would outweigh the errors that do."""
        offsets = _record_means(rows, predictions[name].to_numpy() - rows.values([name])[:, 0])
        return predictions.assign(**{name: predictions[name] - (1 - _OFFSET_WEIGHT) * offsets})

    def resampled(
        self, rows: Dataset, predictions: pd.DataFrame, name: str, column: Column, draws: Bootstrap
    ) -> dict[str, Array]:
        """With RRMSE and TRAC as Moynihan et al. (2024) define them, and the counted DEL's error.

        Those have one value, of the rows as they are. Only whole records give the DEL's more.
        """
        truth, predicted = rows.values([name])[:, 0], predictions[name].to_numpy(np.float64)
        # The difference between one record's mean and another's would flatter R².
        means, offsets = (_record_means(rows, x) for x in (truth, predicted - truth))
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = {
                "fluctuation_r2": 1 - np.var(predicted - truth - offsets) / np.var(truth - means),
                "rrmse": np.sqrt(np.sum((predicted - truth) ** 2) / (truth @ truth)),
                "trac": (truth @ predicted) ** 2 / ((truth @ truth) * (predicted @ predicted)),
            }
        drawn = resampled_metrics(truth, predictions, name, column, draws, means)
        if exponent := column.counting_exponent:
            records = pd.factorize(rows.table[RECORD])[0]
            ours, true = (_damage_rates(rows, records, x, exponent) for x in (predicted, truth))
            # The pooled error is that of the most loaded records, and hides the others'.
            if len(errors := (ours[true > 0] / true[true > 0]) ** (1 / exponent) - 1):
                whole["record_del_error_median"] = np.median(np.abs(errors))
                whole |= {
                    "record_del_error_min": errors.min(),
                    "record_del_error_max": errors.max(),
                }
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = draws.sums(ours[records]) / draws.sums(true[records])
            ratio = ratio if _drawn_whole(rows) else ratio[:1]
            drawn |= {"del_error": ratio ** (1 / exponent) - 1, "damage_error": ratio - 1}
        return drawn | {metric: np.array([value]) for metric, value in whole.items()}

    def evaluate(
        self, rows: Dataset, predictions: pd.DataFrame, targets: Mapping[str, Column]
    ) -> Metrics:
        """With `<metric>_<region>`, over the records of each operating region."""
        result, regions = super().evaluate(rows, predictions, targets), _regions(rows, predictions)
        for region in regions.unique() if len(regions.categories) > 1 else ():
            own = np.asarray(regions == region)
            for name, found in super().evaluate(rows.take(own), predictions[own], targets).items():
                result[name] |= {f"{n}_{region}": found[n] for n in _BY_REGION if n in found}
        return result

    def figures(
        self, rows: Dataset, predictions: pd.DataFrame, task: Task, metrics: Metrics, title: str
    ) -> dict[str, "Figure"]:
        own = plots.history_figures(rows, predictions, task, _regions(rows, predictions), title)
        return super().figures(rows, predictions, task, metrics, title) | own

    def place(self, rows: Dataset, position: int) -> str:
        return f"at {TIME} {rows.table[TIME].iloc[position]:g} s"

    def example(self, row: dict[str, object]) -> list[dict[str, object]]:
        return [{TIME: step / self.recipe.rate, **row} for step in range(_EXAMPLE_SAMPLES)]

    def input_fields(self) -> list[Field]:
        meaning = f"Increasing. The record is resampled to {self.recipe.rate:g} Hz."
        record = Field(RECORD, {"type": "string"}, "Tells several records apart.", required=False)
        return [Field(TIME, {"type": "number"}, meaning, "s"), record]

    def output_fields(self, predicted: list[Field]) -> list[Field]:
        region = Field(REGION, {"type": ["string", "null"]}, "The operating region.")
        return [Field(TIME, {"type": "number"}, "The sample's time.", "s"), *predicted, region]


def kind_of(schema: Schema) -> TargetKind:
    return HistoryKind(schema.history) if schema.history else TargetKind()


def _record_means(rows: Dataset, values: Array) -> Array:
    return np.asarray(pd.Series(values).groupby(rows.table[RECORD].array).transform("mean"))


def _drawn_whole(rows: Dataset) -> bool:
    return record_count(rows.table[RECORD]) >= _FEWEST_RECORDS_DRAWN


def _damage_rates(rows: Dataset, records: Places, values: Array, exponent: float) -> Array:
    """Each record's DEL to the power of the exponent. `records` numbers each row's from 0."""
    segments, sums = Segments.of(rows), np.zeros(records.max() + 1)
    for part in segments.slices:
        alone = replace(segments, bounds=np.array([0, length := part.stop - part.start]))
        sums[records[part.start]] += (
            length * alone.equivalent_load(values[part], exponent) ** exponent
        )
    return sums / np.bincount(records)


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


def _by_record(frame: pd.DataFrame) -> "pd.api.typing.DataFrameGroupBy":
    for key in (TURBINE, RECORD):
        if key in frame and frame[key].isna().any():
            raise InputError(f"'{key}' is missing in some rows. Give it in all, or in none.")
    labels = [
        frame[key].astype(str).to_numpy() if key in frame else np.full(len(frame), usual, object)
        for key, usual in ((TURBINE, DEFAULT_TURBINE), (RECORD, "input"))
    ]
    return frame.groupby(labels, sort=False)


def _record(frame: pd.DataFrame) -> RecordFile:
    table = table_from_frame(frame, _FRAME)
    table = replace(table, units=table.units | stated_units(frame))
    return record_of_table(table, Path(_FRAME), True)


def _turbine_of(path: Path, fleet: Sequence[str], dataset: str) -> str:
    """The one that stands as a word in the file's name, or is the name of its folder."""
    if not fleet:
        return DEFAULT_TURBINE
    named = [
        turbine
        for turbine in fleet
        if re.search(rf"(?<![^\W_]){re.escape(turbine)}(?![^\W_])", path.stem)
    ]
    found = set(named) | ({path.absolute().parent.name} & set(fleet))
    if len(found) != 1:
        raise InputError(
            f"{path} must name exactly one of the turbines {listing(fleet)}, in its own name or as "
            f"its folder. Rename it, or name one model, such as {dataset}.{fleet[0]}."
        )
    return found.pop()


def _regions(rows: Dataset, predictions: pd.DataFrame) -> pd.Categorical:
    """For each row, the region in which its record spends most of its time."""
    if REGION not in predictions:
        return pd.Categorical(["all"] * len(rows))
    regions = predictions[REGION].array
    usual = pd.Series(regions.codes).groupby(rows.table[RECORD].array)
    codes = usual.transform(lambda own: own.mode().iloc[0])
    return pd.Categorical.from_codes(codes, regions.categories)
