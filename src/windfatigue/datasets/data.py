"""A dataset as it was read, and the rows and columns that the `data` group selects from it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from windfatigue.atomic import write_text
from windfatigue.datasets.data_settings import DataSettings
from windfatigue.datasets.database import read_database, write_database
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import Reading, measured_dels, usual_signals
from windfatigue.datasets.exports.dels import DelDefinition
from windfatigue.datasets.exports.quantities import converted
from windfatigue.datasets.exports.signals import signal_named
from windfatigue.datasets.exports.stamps import USUAL_PERIOD
from windfatigue.datasets.histories.ingest import usual_inputs, usual_targets
from windfatigue.datasets.schema import RECORD, Column
from windfatigue.errors import InputError, listing, require_format, suggestion

FORMAT_VERSION = 1
_ORIGIN = "origin.json"
_LAYOUT = "layout.parquet"


@dataclass(frozen=True)
class Data:
    """A dataset as it was read, and how."""

    dataset: Dataset
    reading: Reading = Reading()  # noqa: RUF009
    notes: tuple[str, ...] = ()
    # The site that the runs were weighted to, and the ids of those that were not drawn.
    site: str | None = None
    undrawn: tuple[str, ...] = ()

    def column_names(self, names: Sequence[str], key: str) -> list[str]:
        """The dataset's names of columns that the user called by those or by their headers."""
        columns, found = self.dataset.schema.columns, []
        for name in names:
            entry = self.reading.columns.get(name)
            if name not in columns and entry is not None and entry.name in columns:
                name = entry.name
            elif name not in columns:
                fault = f"{key}: the column '{name}' of {self.dataset.name}"
                if name in self.dataset.table:
                    raise InputError(f"{fault} is not numeric. Code it as numbers.")
                hint = suggestion(name, [*columns, *self.reading.columns])
                raise InputError(f"{fault} does not exist. Correct it, or leave it out. {hint}")
            found.append(name)
        return list(dict.fromkeys(found))

    def inputs(self, settings: DataSettings) -> list[str]:
        if settings.inputs is not None:
            return self.column_names(settings.inputs, "data.inputs")
        schema, table = self.dataset.schema, self.dataset.table
        usual = [name for name in schema.conditions if table[name].nunique() > 1]
        usual += usual_inputs(self.dataset) if schema.history else []
        targets = self.column_names(self.targets(settings), "data.targets")
        return [name for name in usual or usual_signals(self.dataset) if name not in targets]

    def targets(self, settings: DataSettings) -> list[str]:
        """As the user named them, which is how they appear in metrics and predictions."""
        if settings.targets:
            self.column_names(settings.targets, "data.targets")
            return list(dict.fromkeys(settings.targets))
        if found := [*measured_dels(self.dataset), *usual_targets(self.dataset)]:
            return found
        likeliest = sorted(self.dataset.schema.columns, key=lambda name: bool(signal_named(name)))
        raise InputError(
            f"{self.dataset.name} has no values in a column that looks like a DEL. Add the "
            "files of its loads, or name what to predict with data.targets=[…], and a DEL's "
            f"exponent with data.wohler. It has {listing(likeliest, most=12)}."
        )

    def selected(self, settings: DataSettings) -> Dataset:
        """Without the excluded rows, and with the targets named and defined as the user says."""
        dataset = self.dataset
        if settings.exclude:
            # An instant is left out with its record.
            ids = pd.Index(dataset.table[RECORD]) if dataset.schema.history else dataset.table.index
            for name in set(settings.exclude) - set(ids):
                hint = suggestion(name, ids.unique()[:5000])
                raise InputError(f"data.exclude: {dataset.name} has no row '{name}'. {hint}")
            dataset = dataset.take(~ids.isin(settings.exclude))
        if settings.site != self.site:
            raise InputError(
                f"{dataset.name} was read for another data.site than {settings.site}. Train for "
                "each site in a command of its own, with a data.name of its own."
            )
        if self.undrawn:
            dataset = dataset.take(~dataset.table.index.isin(self.undrawn))
        if settings.window is not None:
            dataset = dataset.first_seconds(settings.window)
        targets = self.targets(settings)
        dataset = _with_headers(dataset, self.reading, targets)
        given, cycles = settings.dels, dataset.schema.period or USUAL_PERIOD
        if isinstance(given, DelDefinition):
            given = dict.fromkeys(targets, given)
        columns = dataset.schema.columns
        defined = {name: _defined(name, columns[name], given[name], cycles) for name in targets}
        return dataset.with_columns({}, defined)

    def save(self, folder: Path) -> None:
        """As a database, with what is needed to train from it as from the files themselves."""
        write_database(self.dataset, folder)
        origin = {
            "format_version": FORMAT_VERSION,
            "name": self.dataset.name,
            "digest": self.dataset.digest,
            "reading": self.reading.model_dump(mode="json"),
            "notes": self.notes,
            "site": self.site,
            "undrawn": self.undrawn,
        }
        write_text(folder / _ORIGIN, json.dumps(origin, indent=1))
        if self.dataset.layout is not None:
            self.dataset.layout.to_parquet(folder / _LAYOUT)

    @classmethod
    def load(cls, folder: Path) -> Self:
        origin = json.loads((folder / _ORIGIN).read_bytes())
        require_format(folder, origin.get("format_version"), FORMAT_VERSION)
        layout = pd.read_parquet(folder / _LAYOUT) if (folder / _LAYOUT).exists() else None
        dataset = read_database(folder, origin["name"])
        dataset = replace(dataset, digest=origin["digest"], layout=layout)
        reading, undrawn = Reading.parse(origin["reading"]), tuple(origin["undrawn"])
        return cls(dataset, reading, tuple(origin["notes"]), origin["site"], undrawn)


def _with_headers(dataset: Dataset, reading: Reading, names: Sequence[str]) -> Dataset:
    """Add the columns that `names` calls by their headers, in the units of the file."""
    values, columns = {}, {}
    for name in names:
        entry = reading.columns.get(name)
        if (
            name in dataset.schema.columns
            or entry is None
            or entry.name not in dataset.schema.columns
        ):
            continue
        column = dataset.schema.columns[entry.name]
        values[name], columns[name] = dataset.values([entry.name])[:, 0], column
        if entry.unit and column.unit and entry.unit != column.unit:
            values[name] = converted(values[name], entry.name, column, column.unit, entry.unit)
            columns[name] = column.replace(unit=entry.unit)
    return dataset.with_columns(values, columns) if values else dataset


def _defined(name: str, column: Column, given: DelDefinition, usual_cycles: float) -> Column:
    exponent, neq = given.exponent, given.cycles
    if column.counting_exponent is not None:
        return column.replace(counting_exponent=exponent or column.counting_exponent)
    if exponent is None and not column.is_del:
        return column
    defined = column.replace(
        wohler_exponent=exponent or column.wohler_exponent,
        equivalent_cycles=neq or column.equivalent_cycles or usual_cycles,
    )
    if column.counting and defined != column:
        raise InputError(
            f"{name} was counted as {column.definition}, and data.wohler or data.neq says "
            "otherwise. To change a DEL, ingest the outputs again."
        )
    return defined
