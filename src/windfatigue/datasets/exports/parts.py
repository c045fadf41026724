"""One table under canonical names, with a row for each turbine and time."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from windfatigue.datasets.exports import keys
from windfatigue.datasets.exports.dels import recognise_del
from windfatigue.datasets.exports.historian import with_signals_as_columns
from windfatigue.datasets.exports.mapping import Measurement, map_headers, may_be_needed
from windfatigue.datasets.exports.quantities import convert_columns, required_numbers
from windfatigue.datasets.exports.reading import ColumnReading, Findings, Reading
from windfatigue.datasets.exports.signals import fold, recognise, signal_named
from windfatigue.datasets.exports.sources import Source
from windfatigue.datasets.exports.stamps import Stamps, read_stamps, stamps_mark_end
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.formats.tables import RawTable
from windfatigue.formats.tables.numbers import without_infinities

_NUMERIC_OBJECTS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_NO_FRAME = pd.DataFrame()


@dataclass
class Part:
    """Columns of equal length. `turbines` is None until it is known whose rows these are."""

    source: Source
    turbines: Any
    stamps: Stamps | None
    stamps_end: bool
    numbers: dict[str, Any]
    labels: dict[str, Any]
    rows: int
    # The headers of the turbine and the stamps.
    identity: list[str]

    @property
    def name(self) -> str:
        return self.source.table.name

    def frame(self, index: pd.Index | None = None) -> pd.DataFrame:
        columns = {TURBINE: self.turbines}
        if self.stamps is not None:
            columns[TIMESTAMP] = pd.DatetimeIndex(self.stamps, tz="UTC").array
        return pd.DataFrame(columns | self.labels | self.numbers, index, copy=False)


def repeated(text: str, rows: int) -> Any:
    return pd.array(pa.repeat(pa.scalar(text, pa.large_string()), rows), dtype="str")


def read_part(
    source: Source,
    reading: Reading,
    findings: Findings,
    *,
    keep_rows: bool,
    only: Collection[str] | None,
) -> Part:
    """`keep_rows` and `only` are as for `read_exports`."""
    table = source.table
    whose = keys.turbine_column(table.frame, reading, table.name)
    when = keys.time_columns(table.frame, reading)
    identity = [*when, *([whose] if whose else [])]
    table = with_signals_as_columns(table, identity, reading, findings) if when else table
    turbines = None if whose is None else _names(table.frame[whose])
    stamps = None
    if when:
        stamps = read_stamps(table, when, turbines, reading, findings, keep_rows=keep_rows)
    for header in identity:
        entry = reading.columns.get(header) or ColumnReading()
        findings.mapping[header] = entry.replace(name=TURBINE if header == whose else TIMESTAMP)
    raw, labels = _sort_columns(table, identity, reading, findings, only)
    wide = keys.wide_columns(list(raw), table.name) if when and not whose else {}
    if only is not None and any(header in only for header in wide):
        wide = {}
    measurements = map_headers(
        list(raw), table, reading, findings, timed=bool(when), wide=wide, only=only
    )
    if only is not None:
        labels |= {m.name: raw[m.header] for m in measurements if fold(m.name) == "seed"}
    owners = list(dict.fromkeys(found.turbine for found in measurements if found.turbine))
    measurements = [found for found in measurements if only is None or found.name in only]
    labels = {h: v for h, v in labels.items() if all(h != found.name for found in measurements)}
    stamps_end = stamps_mark_end(table, when, reading)
    # The part outlives the table, whose raw columns should not stay in memory.
    emptied = replace(source, table=replace(table, frame=_NO_FRAME))
    part = Part(emptied, turbines, stamps, stamps_end, {}, labels, len(table.frame), identity)
    if not owners:
        part.numbers = convert_columns(measurements, raw, table.name, findings)
        return part
    if whose:
        raise InputError(
            f"{table.name} names the turbine in the column '{whose}', so reading.columns "
            "cannot give a column a turbine too. Remove one of the two."
        )
    findings.note(f"The headers name the turbines {listing(owners)}, each with its own columns.")
    return _stacked(part, owners, measurements, raw, findings)


def _names(column: pd.Series) -> Any:
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    return (column if column.dtype == "str" else column.astype("str")).array


def _sort_columns(
    table: RawTable,
    identity: list[str],
    reading: Reading,
    findings: Findings,
    only: Collection[str] | None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The numeric columns and the others, by header."""
    numbers, labels = {}, {}
    for header, column in table.frame.items():
        entry = reading.columns.get(header)
        if entry and entry.ignore:
            findings.mapping[header] = entry
        if header in identity or (entry and entry.ignore):
            continue
        if entry and (entry.time_zone or entry.stamps) and entry.name != TIMESTAMP:
            raise InputError(
                f"reading.columns gives '{header}' a time_zone or stamps, but {table.name} is not "
                f"timed by it. Remove those, or set reading.columns.{header}.name=timestamp."
            )
        named = entry.name if entry and entry.name not in (TURBINE, TIMESTAMP) else None
        signal = recognise(header) or recognise_del(header)
        if only is None:
            asked = bool(signal or signal_named(named or ""))
        else:
            asked = (named or header) in only or bool(
                signal and may_be_needed(header, reading, only)
            )
        is_label = keys.is_identifier(header) or keys.is_turbine_header(header)
        dtype = column.dtype
        if dtype.kind in "iufb" and (named or asked or not is_label):
            exact = isinstance(dtype, np.dtype) and dtype.kind != "b"
            values = column.to_numpy() if exact else column.to_numpy(float, na_value=np.nan)
            numbers[header] = without_infinities(values, f"{table.name}, column '{header}'")
        elif asked:
            numbers[header] = required_numbers(column, table.name, reading)
        elif column.dtype == object and pd.api.types.infer_dtype(column) in _NUMERIC_OBJECTS:
            numbers[header] = column.to_numpy(float, na_value=np.nan)
        else:
            label = named or header
            labels[f"{label} (source)" if label in (TURBINE, TIMESTAMP) else label] = column.array
            if entry:
                findings.mapping[header] = entry
    return numbers, labels


def _stacked(
    part: Part,
    owners: list[str],
    measurements: list[Measurement],
    raw: dict[str, Any],
    findings: Findings,
) -> Part:
    """A wide table's row becomes a row for each turbine, which all get the shared columns."""
    by_owner = defaultdict(list)
    for found in measurements:
        by_owner[found.turbine].append(found)
    blocks = [
        convert_columns(by_owner[owner] + by_owner[None], raw, part.name, findings)
        for owner in owners
    ]
    absent = np.full(part.rows, np.nan, np.float32)
    numbers = {
        name: np.column_stack([block.get(name, absent) for block in blocks]).ravel()
        for name in dict.fromkeys(name for block in blocks for name in block)
    }
    rows = np.repeat(np.arange(part.rows), len(owners))
    return replace(
        part,
        turbines=pd.array(owners, dtype="str").take(np.tile(np.arange(len(owners)), part.rows)),
        stamps=None if part.stamps is None else part.stamps[rows],
        numbers=numbers,
        labels={header: values.take(rows) for header, values in part.labels.items()},
        rows=len(rows),
    )
