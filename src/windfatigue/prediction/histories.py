"""The kind of target whose rows are the samples of time histories."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import (
    DEFAULT_TURBINE,
    RECORD,
    TIME,
    TIMESTAMP,
    TURBINE,
    Column,
    HistoryRecipe,
    Task,
)
from windfatigue.datasets.splits import record_count, stretches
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
from windfatigue.ingestion.simulations.derived import needed, parse_derived, with_derived
from windfatigue.ingestion.sources import expand, identify, name_of
from windfatigue.models.histories import REGION
from windfatigue.prediction import plots
from windfatigue.prediction.inputs import Preparation, stated_units
from windfatigue.prediction.metrics import Array, Bootstrap, Metrics, resampled_metrics
from windfatigue.prediction.rows import FRAME, Field, Places, ReadRequest, TargetKind
from windfatigue.progress import track

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BY_REGION = ("r2", "mae", "rmse", "rrmse", "trac", "del_error", "coverage")
_EXAMPLE_SAMPLES = 3
_FEWEST_RECORDS_DRAWN = 5
_OFFSET_WEIGHT = 0.2


@dataclass(frozen=True)
class HistoryKind(TargetKind):
    """Samples of records, each of which is predicted from those around it."""

    recipe: HistoryRecipe

    keys = (RECORD, TIME)
    keeps_rows = transfers = False
    fatigue_error, fatigue_heading = "del_error", "DEL error"

    def takes_tables(self, paths: Sequence[Path], request: ReadRequest) -> bool:
        return False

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
        return self._samples(records, FRAME, request.preparation)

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
    table = table_from_frame(frame, FRAME)
    table = replace(table, units=table.units | stated_units(frame))
    return record_of_table(table, Path(FRAME), True)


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
