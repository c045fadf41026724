"""Which rows are for testing, how the others are folded, and combining a condition's seeds.

Rows that must stay together form a block: the seeds of one condition, or a week of SCADA. Each
block has a place in [0, 1) that depends on nothing but the block itself, and the lowest places
are for testing. So a row stays on its side when data is added, and whatever the seed.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import RECORD, TIME, TIMESTAMP, TURBINE, Column, Task
from windfatigue.datasets.screening.limits import Values, sound_values
from windfatigue.errors import InputError, listing, warn
from windfatigue.fatigue.equivalent_load import effective_count, power_mean
from windfatigue.settings import Settings

ALWAYS_TRAIN = -1

_FIRST_MONDAY = pd.Timestamp("1970-01-05", tz="UTC")
_BLOCK_DAYS = {7.0: "weeks", 1.0: "days", 1 / 24: "hours"}
_FEWEST_BLOCKS = 6
_FEW_TEST_BLOCKS = 20
_STRATA = 10
_STRETCH_SECONDS = 120
# With this many records, time histories are validated on whole ones, and tested on whole ones.
_RECORDS_TO_VALIDATE, _RECORDS_TO_TEST = 4, 8
# Multiples of the golden ratio spread more evenly over [0, 1) than random numbers do, so the test
# weeks cover the seasons and are near their share even in a short record.
_GOLDEN = (5**0.5 - 1) / 2


class SplitSettings(Settings):
    # "auto" is "records" or "temporal" for time histories, "blocked" with timestamps, else "hash".
    method: Literal[
        "auto",
        "hash",
        "exact",
        "blocked",
        "stratified",
        "kfold",
        "leave_out",
        "temporal",
        "records",
    ] = "auto"
    # None is 0.3 for "temporal", and 0.2 otherwise.
    test: float | None = Field(None, gt=0, lt=1)
    # The share of all rows held out for validation when `model.folds` is 1.
    validation: float = Field(0.15, gt=0, lt=1)
    # None is a week, or less for a record of under six weeks.
    block_days: PositiveFloat | None = None
    # For "kfold".
    folds: int = Field(5, ge=2, le=100)
    # For "leave_out": the test rows are those with this value in this column.
    column: str | None = None
    value: float | None = None

    @property
    def test_share(self) -> float:
        return self.test or (0.3 if self.method == "temporal" else 0.2)

    def resolved(self, dataset: Dataset) -> Self:
        """These settings with nothing left to choose. Give it all the turbines, so they agree."""
        if dataset.schema.history:
            return self._of_histories(dataset)
        if self.method in ("temporal", "records"):
            raise InputError(f"Only time histories take split={self.method}. Use split=auto.")
        timed = TIMESTAMP in dataset.table
        method = self.method if self.method != "auto" else "blocked" if timed else "hash"
        if method == "blocked" and not timed:
            raise InputError(
                f"split=blocked needs timestamps, and {dataset.name} has none. Use split=hash."
            )
        settings = self.replace(method=method)
        if method == "leave_out":
            settings = settings.replace(value=self._left_out_value(dataset))
        if timed and self.block_days is None:
            settings = settings.replace(block_days=_block_days(dataset))
        return settings

    def _of_histories(self, dataset: Dataset) -> Self:
        turbines = dataset.table[RECORD].groupby(dataset.table[TURBINE], observed=True)
        if self.method == "auto":
            many = min(record_count(own) for _, own in turbines) >= _RECORDS_TO_TEST
            return self.replace(method="records" if many else "temporal")
        if self.method not in ("temporal", "records", "kfold"):
            raise InputError(
                f"Time histories take split=records, temporal or kfold, not {self.method}. "
                "Use split=auto."
            )
        if self.method == "records" and (count := turbines.nunique().min()) < 3:
            raise InputError(
                f"split=records needs 3 records of each turbine, and {dataset.name} has {count}. "
                "Use split=temporal."
            )
        return self

    def _left_out_value(self, dataset: Dataset) -> float:
        if self.column is None:
            raise InputError("split=leave_out needs a column, as in split.column=setpoint.")
        values = np.unique(dataset.values([self.column]))
        values = values[~np.isnan(values)]
        if len(values) < 2:
            raise InputError(
                f"'{self.column}' does not vary, so no value of it can be left out. "
                "Name another split.column."
            )
        if self.value is None:
            return float(values[len(values) // 2])
        if not _same(values, self.value).any():
            raise InputError(
                f"No row of {dataset.name} has {self.column} = {self.value:.12g}. "
                f"Set split.value to one of {listing(f'{value:.12g}' for value in values)}."
            )
        return self.value


@dataclass(frozen=True)
class Blocks:
    """For each row, a label that its whole block shares, and that block's place in [0, 1)."""

    labels: NDArray[np.int64]
    places: NDArray[np.float64]

    @classmethod
    def in_time(cls, labels: NDArray[np.int64]) -> Self:
        return cls(labels, labels.astype(np.float64) * _GOLDEN % 1)

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Blocks":
        return Blocks(self.labels[rows], self.places[rows])

    def ranks(self) -> NDArray[np.intp]:
        """For each row, its block's rank by place."""
        return np.unique(self.places, return_inverse=True)[1]


def places_of(names: Iterable[str], purpose: str) -> NDArray[np.float64]:
    """A number in [0, 1) for each name, the same in every process and release."""
    digests = b"".join(
        hashlib.blake2b(name.encode(), digest_size=8, person=purpose.encode()).digest()
        for name in names
    )
    return (np.frombuffer(digests, dtype="<u8") >> np.uint64(11)) / 2.0**53


def blocks_of(dataset: Dataset, settings: SplitSettings, inputs: Sequence[str] = ()) -> Blocks:
    """Group the rows. In a plain table, rows that agree in all `inputs` are one condition."""
    if dataset.schema.history:
        records = dataset.table[RECORD]
        if settings.method != "records" and record_count(records) < _RECORDS_TO_VALIDATE:
            return Blocks.in_time(stretches(dataset, _STRETCH_SECONDS))
        labels, names = pd.factorize(records)
        return Blocks(labels.astype(np.int64), places_of(names, "record")[labels])
    if TIMESTAMP in dataset.table and settings.method not in ("hash", "exact", "stratified"):
        length = pd.Timedelta(days=settings.block_days or 7)
        labels = ((dataset.table[TIMESTAMP] - _FIRST_MONDAY) // length).to_numpy(np.int64)
        return Blocks.in_time(labels)
    labels, names = pd.factorize(condition_names(dataset, inputs))
    return Blocks(labels.astype(np.int64), places_of(names, "condition")[labels])


def record_count(records: pd.Series) -> int:
    """How many equal records these samples are worth: a day beside seven minutes is still one."""
    return round(effective_count(records.value_counts().to_numpy(np.float64)))


def stretches(dataset: Dataset, seconds: float) -> NDArray[np.int64]:
    """For each sample of time histories, a label that it shares with so long of its record."""
    keys = [dataset.table[RECORD], dataset.table[TIME] // seconds]
    return pd.factorize(pd.MultiIndex.from_arrays(keys))[0].astype(np.int64)


def _elapsed(dataset: Dataset) -> NDArray[np.float64]:
    """The share of its record's samples that come before each."""
    records = dataset.table[TIME].groupby(dataset.table[RECORD].array)
    return (records.cumcount() / records.transform("size")).to_numpy()


def condition_names(dataset: Dataset, inputs: Sequence[str] = ()) -> pd.Index:
    """For each row, a text that it shares with its other seeds only."""
    if TIMESTAMP in dataset.table:
        return pd.Index(dataset.table[TIMESTAMP].dt.as_unit("s").astype("int64").astype(str))
    conditions = sorted(dataset.schema.conditions or inputs)
    if not conditions:
        return dataset.table.index
    # Six digits, so that a table saved again in single precision keeps its split.
    rows = (dataset.values(conditions) + 0.0).tolist()
    return pd.Index([",".join(f"{value:.6g}" for value in row) for row in rows])


def held_out(
    dataset: Dataset, settings: SplitSettings, blocks: Blocks, target: str
) -> list[NDArray[np.bool_]]:
    """The masks of the test rows: one, or one for each fold of "kfold". `settings` are resolved."""
    if settings.method == "temporal":
        return [_elapsed(dataset) >= 1 - settings.test_share]
    if settings.method in ("exact", "records"):
        count = blocks.ranks().max() + 1
        return [blocks.ranks() < np.clip(round(settings.test_share * count), 1, max(count - 2, 1))]
    if settings.method == "kfold":
        folds = blocks.ranks() % settings.folds
        return [folds == fold for fold in np.unique(folds)]
    if settings.method == "leave_out":
        return [_same(dataset.values([str(settings.column)])[:, 0], settings.value or 0.0)]
    if settings.method == "stratified":
        return [_stratified(dataset.values([target])[:, 0], blocks) < settings.test_share]
    return [blocks.places < settings.test_share]


def is_lopsided(blocks: Blocks, settings: SplitSettings) -> bool:
    """Whether the hash leaves few test blocks, and by chance far from their share."""
    places = np.unique(blocks.places)
    found, fair = (places < settings.test_share).sum(), settings.test_share * len(places)
    return bool(min(found, fair) < _FEW_TEST_BLOCKS and not 0.8 * fair <= found <= 1.4 * fair)


def _same(values: NDArray[np.float64], value: float) -> NDArray[np.bool_]:
    """Equal but for single precision. The months 202401 and 202402 are as close, yet differ."""
    return np.isclose(values, value, rtol=1e-6, atol=0) & (np.abs(values - value) < 0.5)


# With so many, a model of two thirds of the rows errs like one of four fifths: three folds do.
_MANY_ROWS, _MANY_BLOCKS = 50_000, 40


def validation_folds(
    blocks: Blocks, settings: SplitSettings, folds: int | None
) -> NDArray[np.int64]:
    """For each row that is not for testing, the fold in which it is held out for validation."""
    ranks = blocks.ranks().astype(np.int64)
    count = ranks.max() + 1
    folds = folds or (3 if len(ranks) >= _MANY_ROWS and count >= _MANY_BLOCKS else 5)
    if folds > 1:
        return ranks % folds
    share = settings.validation / (1 - settings.test_share)
    return np.where(ranks < np.clip(round(share * count), 1, count - 1), 0, ALWAYS_TRAIN)


def subsample(dataset: Dataset, size: float) -> NDArray[np.bool_]:
    """A mask of `size` rows, or of that share if it is below 1. Each size holds the smaller."""
    count = round(size * len(dataset)) if size < 1 else int(size)
    if count > len(dataset):
        warn(
            f"data.size is {count:,}, but {listing(dataset.turbines)} of {dataset.name} has only "
            f"{len(dataset):,} rows beside the test rows. All of them are used."
        )
    order = _elapsed(dataset) if dataset.schema.history else places_of(dataset.table.index, "size")
    return order.argsort(kind="stable").argsort() < count


def _stratified(target: NDArray[np.float64], blocks: Blocks) -> NDArray[np.float64]:
    """Places spread evenly within each decile of the target (Tsaklis 2025, section 3.2.1)."""
    table = pd.DataFrame({"target": target, "place": blocks.places}).groupby(blocks.labels).mean()
    strata = (table["target"].rank(pct=True) * _STRATA).clip(upper=_STRATA - 0.5).fillna(-1) // 1
    within = table["place"].groupby(strata)
    return ((within.rank() - 0.5) / within.transform("size")).loc[blocks.labels].to_numpy()


def _block_days(dataset: Dataset) -> float:
    stamps = dataset.table[TIMESTAMP]
    span = (stamps.max() - stamps.min()) / pd.Timedelta(days=1)
    days = next((days for days in _BLOCK_DAYS if span >= _FEWEST_BLOCKS * days), min(_BLOCK_DAYS))
    if days != max(_BLOCK_DAYS):
        warn(
            f"{dataset.name} spans only {span:.3g} days, so its blocks are whole "
            f"{_BLOCK_DAYS[days]} rather than weeks, and its test figures may flatter. "
            "split.block_days sets their length."
        )
    return days


def combine_seeds(dataset: Dataset, task: Task) -> Dataset:
    """One row for each condition, under its first id. Series do not combine, and are left out.

    DELs combine by the m-th power mean, which keeps their damage, and angles as directions. Every
    other column is averaged, so an extreme becomes the mean of the seeds' extremes. Where one
    seed's value is missing or impossible, the condition's is missing.
    """
    if dataset.schema.history:
        raise InputError(
            f"{dataset.name} holds time histories, which have no seeds to combine. "
            "Leave data.combine_seeds out."
        )
    conditions = condition_names(dataset, list(task.inputs))
    groups = pd.factorize(pd.MultiIndex.from_arrays([dataset.table[TURBINE], conditions]))[0]
    if groups.max() + 1 == len(dataset):
        return dataset
    unused = [name for name in dataset.schema.dels if name not in (*task.inputs, *task.targets)]
    columns = {name: each for name, each in dataset.schema.columns.items() if name not in unused}
    table = dataset.table.iloc[np.unique(groups, return_index=True)[1]].drop(columns=unused)
    for name, column in columns.items():
        table[name] = _combined(sound_values(dataset, name), groups, column)
    schema = dataset.schema.replace(series=None, columns=columns)
    return replace(dataset, table=table, schema=schema, series=None)


def _combined(values: Values, groups: NDArray[np.intp], column: Column) -> Values:
    seeds = pd.Series(values).groupby(groups)
    if m := column.wohler_exponent:
        return seeds.agg(lambda dels: np.nan if dels.hasnans else power_mean(dels, m)).to_numpy()
    if not column.circular:
        return seeds.mean(skipna=False).to_numpy()
    turns = pd.Series((values - seeds.transform("first") + 180) % 360 - 180)
    return (seeds.first() + turns.groupby(groups).mean(skipna=False)).to_numpy()
