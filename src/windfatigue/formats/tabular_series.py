"""Time series in tables: a column of time, and one for each channel."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.errors import InputError, listing
from windfatigue.formats.record_file import TIME_NAME, Floats, RecordFile, require_size
from windfatigue.formats.tables import RawTable, split_unit
from windfatigue.formats.tables.times import parse_times
from windfatigue.formats.units import in_unit, quantity

# How the reader of tables tells a repeated header from the first.
_REPEAT = re.compile(r"(.+) #\d+")
# A cell that shows a column of time, whatever its header.
_STAMP = re.compile(r"(?:\d.{0,16})?\d:\d\d(?::\d\d|[.,]\d).{0,20}")


def record_of_table(table: RawTable, path: Path, need_time: bool) -> RecordFile:
    frame = table.frame
    require_size(path, *frame.shape)
    names, units = [], []
    for header in frame.columns:
        repeat = _REPEAT.fullmatch(header)
        first = repeat[1] if repeat and repeat[1] in frame else header
        # QBlade writes a tilde for each space.
        names.append(split_unit(first)[0].replace("~", " ").strip())
        units.append(table.units.get(header) or split_unit(first)[1])
    clock = _clock(names, units)
    if clock is None:
        cells = enumerate(frame.iloc[0] if len(frame) else ())
        clock = next((at for at, cell in cells if _STAMP.fullmatch(str(cell))), None)
    origin = None
    if clock is not None:
        named = TIME_NAME.fullmatch(names[clock])
        unit = units[clock] or (named and named["unit"]) or "s"
        time, origin = _seconds(path, frame.iloc[:, clock], unit)
    elif need_time:
        raise InputError(
            f"{path} has no column of time among {listing(names)}. Add one named Time, in seconds "
            "or as timestamps."
        )
    else:
        time = np.arange(len(frame), dtype=np.float64)
    kept = [index for index in range(len(names)) if index != clock]
    columns = [_numbers(frame.iloc[:, index]) for index in kept]
    return RecordFile(
        path,
        "table",
        time,
        ("Time", *(names[index] for index in kept)),
        ["s", *(units[index] for index in kept)],
        lambda index: columns[index - 1],
        {at: "holds no numbers" for at, values in enumerate(columns, 1) if np.isnan(values).all()},
        origin=origin,
    )


def _clock(names: list[str], units: list[str | None]) -> int | None:
    """The position of the column of time. `T` may be a temperature, so a longer name goes first."""
    named = [index for index, name in enumerate(names) if TIME_NAME.fullmatch(name)]
    if named:
        return min(named, key=lambda index: len(names[index]) == 1)
    return 0 if names and quantity(units[0]) == "time" else None


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind in "mM":
        return np.full(len(column), np.nan)
    return pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)


def _seconds(path: Path, column: pd.Series, unit: str) -> tuple[Floats, pd.Timestamp | None]:
    """Timestamps become seconds from the first, which is given too, in UTC if they say."""
    time, origin = _numbers(column), None
    if np.isnan(time).all():
        if column.dtype.kind != "m":
            stamps = parse_times(column, f"{path}, column {column.name}")
            column = pd.Series(stamps.values, name=column.name)
            if stamps.dated:
                origin = column.min().tz_localize("UTC" if stamps.zoned else None)
        time = (column - column.min()).dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
    else:
        time = in_unit(time, unit, "s", f"{path}, column {column.name}")
    if len(missing := np.flatnonzero(np.isnan(time))):
        raise InputError(
            f"{path}: {column.name} is missing or unreadable in data row {missing[0] + 1:,}. "
            "Give seconds, or timestamps such as 2024-01-31 12:00:00.05."
        )
    return time, origin
