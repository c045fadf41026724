"""One table under canonical names, with a row for each turbine and time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.formats.scratch import kept, paged
from windfatigue.formats.tables import RawTable
from windfatigue.formats.tables import table as limits
from windfatigue.formats.tables.numbers import without_infinities
from windfatigue.ingestion.scada import keys, mapping
from windfatigue.ingestion.scada.clocks import time_columns
from windfatigue.ingestion.scada.files import TableFile
from windfatigue.ingestion.scada.headers import (
    fold,
    plainly_spaced,
    recognise,
    recognise_del,
    signal_named,
)
from windfatigue.ingestion.scada.options import NOT_SET, ReadState
from windfatigue.ingestion.scada.stamps import Stamps, read_stamps, stamps_mark_end
from windfatigue.ingestion.scada.wide import wide_columns

_NUMERIC_OBJECTS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_NO_FRAME = pd.DataFrame()
_TAG = re.compile(r"(signal|tag|variable|channel|parameter|sensor)(name)?")


@dataclass(eq=False)
class Part:
    """Columns of equal length. `turbines` is None until it is known whose rows these are."""

    source: TableFile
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

    @property
    def form(self) -> tuple[tuple[str, Any], ...]:
        """The names and types of its columns."""
        return tuple((name, each.dtype) for name, each in (self.labels | self.numbers).items())


def one_below_another(parts: Sequence[Part]) -> pd.DataFrame:
    """Their rows as one frame. A frame for each of thousands would take longer than its rows."""

    def joined(columns: list[Any]) -> Any:
        if len(columns) == 1:
            return columns[0]
        if isinstance(columns[0], np.ndarray):
            return np.concatenate(columns)
        return pd.concat([pd.Series(each, copy=False) for each in columns], ignore_index=True).array

    frames = []
    for _, run in groupby(parts, lambda part: part.form):
        alike = list(run)
        columns = {TURBINE: joined([part.turbines for part in alike])}
        if alike[0].stamps is not None:
            stamps = joined([part.stamps for part in alike])
            columns[TIMESTAMP] = pd.DatetimeIndex(stamps, tz="UTC").array
        others = [part.labels | part.numbers for part in alike]
        columns |= {name: joined([each[name] for each in others]) for name in others[0]}
        frames.append(pd.DataFrame(columns, copy=False))
    return pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]


def read_part(source: TableFile, state: ReadState) -> Part:
    table, reading, only = source.table, state.options, state.only
    whose = keys.turbine_column(table.frame, reading, table.name)
    when = time_columns(table.frame, reading)
    identity = [*when, *([whose] if whose else [])]
    if only is not None and len(when) == 1 and when[0] in only and when[0] != TIMESTAMP:
        when, identity = [], identity[1:]  # a model's input, however evenly it rises
    table = with_signals_as_columns(table, identity, state) if when else table
    turbines = None if whose is None else _names(table.frame[whose])
    stamps = read_stamps(replace(source, table=table), when, turbines, state) if when else None
    stamps = None if stamps is None else kept(stamps)
    for header in identity:
        entry = reading.columns.get(header, NOT_SET)
        state.mapping[header] = entry.replace(name=TURBINE if header == whose else TIMESTAMP)
    raw, labels = _sort_columns(table, identity, state)
    wide = wide_columns(list(raw), table.name, source.place, state) if when and not whose else {}
    measurements = mapping.map_headers(list(raw), table, state, timed=bool(when), wide=wide)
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
        part.numbers = mapping.convert_columns(measurements, raw, table.name, state)
        return part
    if whose:
        raise InputError(
            f"{table.name} names the turbine in the column '{whose}', so reading.columns "
            "cannot give a column a turbine too. Remove one of the two."
        )
    state.note(f"The headers name the turbines {listing(owners)}, each with its own columns.")
    return _stacked(part, owners, measurements, raw, state)


def _names(column: pd.Series) -> Any:
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    return column.array if column.dtype == "str" else kept(column.astype("str").array)


def _sort_columns(
    table: RawTable, identity: list[str], state: ReadState
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The numeric columns and the others, by header."""
    numbers, labels = {}, {}
    for header, column in paged(table.frame.items()):
        entry = state.options.columns.get(header, NOT_SET)
        if entry.ignore:
            state.mapping[header] = entry
        if header in identity or entry.ignore:
            continue
        if (entry.time_zone or entry.stamps) and entry.name != TIMESTAMP:
            raise InputError(
                f"reading.columns gives '{header}' a time_zone or stamps, but {table.name} is not "
                f"timed by it. Remove those, or set reading.columns.{header}.name=timestamp."
            )
        named = entry.name if entry.name not in (TURBINE, TIMESTAMP) else None
        signal = recognise(header) or recognise_del(header)
        if getattr(signal, "rank", None) and column.dtype.kind not in "iuf":
            signal = None  # such as the words of a column "Rotation" or "WTG power"
        if state.only is None:
            asked = bool(signal or signal_named(named or ""))
        else:
            needed = bool(signal) and mapping.may_be_needed(header, state.options, state.only)
            asked = needed or (named or header) in state.only
        is_label = keys.is_identifier(header) or keys.is_turbine_header(header)
        dtype = column.dtype
        if dtype.kind in "iufb" and (named or asked or not is_label):
            exact = isinstance(dtype, np.dtype) and dtype.kind != "b"
            values = column.to_numpy() if exact else column.to_numpy(float, na_value=np.nan)
            numbers[header] = without_infinities(values, f"{table.name}, column '{header}'")
        elif asked:
            numbers[header] = mapping.required_numbers(column, table.name, state.options)
        elif column.dtype == object and pd.api.types.infer_dtype(column) in _NUMERIC_OBJECTS:
            numbers[header] = column.to_numpy(float, na_value=np.nan)
        else:
            label = named or header
            labels[f"{label} (source)" if label in (TURBINE, TIMESTAMP) else label] = column.array
            if header in state.options.columns:
                state.mapping[header] = entry
    return numbers, labels


def _stacked(
    part: Part,
    owners: list[str],
    measurements: list[mapping.Measurement],
    raw: dict[str, Any],
    state: ReadState,
) -> Part:
    """A wide table's row becomes a row for each turbine, which all get the shared columns."""
    shared = [found for found in measurements if found.turbine is None]
    own = ([found for found in measurements if found.turbine == owner] for owner in owners)
    blocks = [mapping.convert_columns(columns + shared, raw, part.name, state) for columns in own]
    absent = np.full(part.rows, np.nan, np.float32)
    numbers = {
        name: kept(np.column_stack([block.get(name, absent) for block in blocks]).ravel())
        for name in dict.fromkeys(name for block in blocks for name in block)
    }
    rows = np.repeat(np.arange(part.rows), len(owners))
    return replace(
        part,
        turbines=kept(pd.array(owners, "str").take(np.tile(np.arange(len(owners)), part.rows))),
        stamps=None if part.stamps is None else kept(part.stamps[rows]),
        numbers=numbers,
        labels={header: kept(values.take(rows)) for header, values in part.labels.items()},
        rows=len(rows),
    )


def with_signals_as_columns(table: RawTable, identity: list[str], state: ReadState) -> RawTable:
    """A column for each tag, and a row for each value of the `identity` columns.

    A table of another kind is returned as it is.
    """
    by_fold = {fold(header): header for header in table.frame.columns.tolist()}
    tag = next((header for folded, header in by_fold.items() if _TAG.fullmatch(folded)), None)
    if tag is None or "value" not in by_fold:
        return table
    read = [*identity, tag, by_fold["value"], by_fold.get("unit")]
    if unread := [header for header in table.frame.columns if header not in read]:
        state.warn(
            f"Beside a row's tag and value, {listing(unread)} is not read. If it marks bad "
            "values, leave their rows out of the export."
        )
    frame = table.frame.dropna(subset=tag)
    if untagged := len(table.frame) - len(frame):
        state.warn(f"{table.name}: {untagged:,} rows have no '{tag}' and were left out.")
    tags = frame[tag].astype("str")
    tags = tags.map(plainly_spaced(tags.unique()))
    if "unit" in by_fold:
        tags = tags + (" [" + frame[by_fold["unit"]].astype("str") + "]").fillna("")
    # A value that comes twice makes a second row, which is then treated as any repeated stamp.
    repeat = frame.groupby([*identity, tags], dropna=False).cumcount()
    rows = frame.groupby([*identity, repeat], dropna=False, sort=False).ngroup().to_numpy()
    codes, names = pd.factorize(tags)
    first = np.unique(rows, return_index=True)[1]
    limits.require_shape(table.name, len(first), len(names))
    values = np.full((len(names), len(first)), np.nan)
    column = frame[by_fold["value"]]
    if column.dtype.kind not in "iuf":
        column = mapping.required_numbers(column, table.name, state.options)
    values[codes, rows] = column
    signals = pd.DataFrame(dict(zip(names, values, strict=True)))
    wide = pd.concat([frame[identity].iloc[first].reset_index(drop=True), signals], axis=1)
    return replace(table, frame=wide)
