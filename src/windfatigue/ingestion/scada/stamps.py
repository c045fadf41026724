"""From a table's dates and times to UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.errors import Assumption, InputError, listing
from windfatigue.formats import units
from windfatigue.formats.tables import RawTable
from windfatigue.formats.tables.times import DAY, AmbiguousDatesError, clock_seconds, parse_times
from windfatigue.ingestion.scada.clocks import DAY_NUMBER, ELAPSED, is_count, is_elapsed
from windfatigue.ingestion.scada.files import TableFile
from windfatigue.ingestion.scada.headers import fold
from windfatigue.ingestion.scada.keys import marks_end
from windfatigue.ingestion.scada.options import ColumnOptions, ReadOptions, ReadState, zone_named

Stamps = NDArray[np.datetime64]
USUAL_PERIOD = 600.0
UTC_IS_ASSUMED = Assumption(
    "The stamps name no time zone and are read as UTC. "
    "If they are local time, set reading.time_zone, as in Europe/Paris."
)
_ZONE_IN_HEADER = re.compile(
    r"(?i:(?<![a-z])(?:utc|gmt)|(?<=time)utc|(?<=stamp)utc)(?: ?[+-]\d\d?(?::?\d\d)?)?"
    r"|[A-Z][a-z]+/[A-Z]\w+|\bCET\b"
)
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-3]\d)(?!\d)")
SAMPLE_ROWS = 200_000


def read_stamps(
    source: TableFile, headers: Sequence[str], turbines: Any, state: ReadState
) -> Stamps:
    """Microseconds in UTC, NaT where unknown. `turbines` is a column, or None for one clock."""
    table = source.table
    if (stamps := _without_dates(source, headers, turbines, state)) is not None:
        return stamps
    column = table.frame[headers[0]]
    where = f"{table.name}, column '{headers[0]}'"
    day_first = state.options.day_first
    if day_first is None and len(state.day_orders) == 1:
        (day_first,) = state.day_orders
    if len(headers) == 2:
        dates = column.astype("str").str.replace(r"[ T]0?0:00(:00)?$|\.0$", "", regex=True)
        column = dates + " " + table.frame[headers[1]].astype("str")
    elif len(headers) > 2:
        fields = [table.frame[h].astype("str").str.removesuffix(".0").str.zfill(2) for h in headers]
        column = fields[0].str.cat(fields[1:])
    try:
        times = parse_times(column, where, day_first)
    except AmbiguousDatesError:
        raise
    except InputError as error:
        raise InputError(
            f"{error} If the column holds no stamps, set reading.columns.{headers[0]}=ignore."
        ) from None
    if np.isnat(times.values).all() and not state.keep_rows:
        raise InputError(
            f"{where} has no date in any row. Fill it in, or set "
            f"reading.columns.{headers[0]}=ignore to read a table without times."
        )
    if times.day_first is not None:
        state.day_orders.add(times.day_first)
    if times.zoned or (zone := _zone(table, headers, state)) is UTC:
        return times.values
    return _to_utc(times.values, zone, turbines, table.name, state)


def _without_dates(
    source: TableFile, headers: Sequence[str], turbines: Any, state: ReadState
) -> Stamps | None:
    """From the time elapsed, or a clock and any numbers of its day. None for other stamps."""
    table, (*days, last) = source.table, headers
    fields = [DAY_NUMBER.fullmatch(fold(header)) for header in days]
    if not all(fields) or not all(is_count(table.frame[header]) for header in days):
        return None
    column, where = table.frame[last], f"{table.name}, column '{last}'"
    # Beside its day, a clock passes no midnight of its own.
    seconds = clock_seconds(column, where, np.arange(len(column)) if days else turbines)
    if seconds is None and not days and is_elapsed(column):
        named, entry = ELAPSED.fullmatch(fold(last)), state.options.columns.get(last)
        stated = (
            entry.unit if entry else None,
            table.units.get(last),
            named["unit"] if named else None,
        )
        unit = next((each for each in stated if units.quantity(each) == "time"), None)
        seconds = units.convert(column.to_numpy(float, na_value=np.nan), unit or "s", "s")
        # Ten minutes are written as 0.167 h.
        seconds = seconds.round(-1 if units.canonical(unit) == "h" else 3)
        (state.note if unit or state.keep_rows else state.warn)(
            f"'{last}' is taken for the time elapsed in {unit or 's'}. If it has another unit, set "
            f"reading.columns.{last}.unit."
        )
    if seconds is None:
        return None
    given = {m.lastgroup or "day": table.frame[h] for h, m in zip(days, fields, strict=True) if m}
    named_day = None if days or is_elapsed(column) else _DATE_IN_NAME.search(source.place)
    year, month, day = map(int, named_day.groups()) if named_day else (1970, 1, 1)
    months = (given.get("year", year) - 1970) * 12 + given.get("month", month) - 1
    seconds = seconds + np.asarray(given.get("day", day) - 1, float) * DAY
    stamps = np.asarray(months, float).astype("datetime64[M]") + np.rint(seconds * 1e6).astype(
        "timedelta64[us]"
    )
    if named_day or "year" in given:
        zone = _zone(table, headers, state)
        return stamps if zone is UTC else _to_utc(stamps, zone, turbines, table.name, state)
    (state.note if state.keep_rows else state.warn)(
        f"{listing(headers)} gives no date, so the time is counted from 1970-01-01. Seasons are "
        "then unknown, and files cannot be matched by their stamps. Export the dates if you can."
    )
    return stamps


def stamps_mark_end(table: RawTable, headers: Sequence[str], reading: ReadOptions) -> bool:
    stated = [*(entry.stamps for entry in _entries(headers, reading)), reading.stamps]
    if first := next(filter(None, stated), None):
        return first == "end"
    # Campbell Scientific's loggers, whose files begin so, stamp a row when its period is over.
    is_campbell = bool(table.comments) and table.comments[0].startswith("TOA5 ")
    return is_campbell or any(map(marks_end, headers))


def _entries(headers: Sequence[str], reading: ReadOptions) -> list[ColumnOptions]:
    return [reading.columns[header] for header in headers if header in reading.columns]


def _zone(table: RawTable, headers: Sequence[str], state: ReadState) -> tzinfo:
    if own := next((e.time_zone for e in _entries(headers, state.options) if e.time_zone), None):
        return zone_named(own) or UTC
    texts = [*headers, *(table.units.get(header, "") for header in headers)]
    texts += [line for line in table.comments if re.search(r"(?i)time ?zone|zeitzone", line)]
    named = (match[0] for text in texts for match in _ZONE_IN_HEADER.finditer(text))
    written = next((name for name in named if zone_named(name)), None)
    name = state.options.time_zone or written or "UTC"
    if written and str(zone_named(written)) != str(zone_named(name)):
        state.warn(
            f"{table.name} gives its time zone as {written}, but it is read as {name}, "
            "as reading.time_zone says."
        )
    elif not written and not state.options.time_zone:
        (state.note if state.keep_rows else state.warn)(UTC_IS_ASSUMED)
    state.zones.add(name)
    return zone_named(name) or UTC


def _to_utc(local: Stamps, zone: tzinfo, turbines: Any, name: str, state: ReadState) -> Stamps:
    index = pd.DatetimeIndex(local)
    both = [
        index.tz_localize(zone, np.full(len(local), summer), "NaT").tz_convert(None).to_numpy()
        for summer in (True, False)
    ]
    utc, late = np.minimum(*both), np.maximum(*both)
    if (skipped := np.isnat(utc) & ~np.isnat(local)).any():
        state.warn(
            f"{name}: {skipped.sum():,} stamps, the first {index[skipped][0]}, do not exist in "
            f"{zone}, where the clocks went forward, and count as missing. If the logger keeps "
            "standard time all year, set reading.time_zone to an offset such as UTC+1."
        )
    rows = np.flatnonzero(late > utc)
    nights = pd.DataFrame({"day": local[rows].astype("datetime64[D]")})
    nights["turbine"] = "" if turbines is None else turbines.take(rows)
    steps = np.diff(local[:SAMPLE_ROWS]).astype(np.int64)
    descending = (steps < 0).sum() > (steps > 0).sum()
    unclear = []
    for members in nights.groupby(["day", "turbine"], dropna=False).indices.values():
        night = rows[members[::-1] if descending else members]
        # Only the place where the clock steps back tells the two hours apart.
        back = np.flatnonzero(np.diff(local[night]) <= np.timedelta64(0))
        if len(back) == 1:
            utc[night[back[0] + 1 :]] = late[night[back[0] + 1 :]]
        else:
            unclear.extend(night)
    if unclear:
        utc[unclear] = np.datetime64("NaT")
        state.warn(
            f"{name}: {len(unclear):,} stamps, the first {index[min(unclear)]}, lie in the hour "
            f"that {zone} has twice, and the order of the rows does not tell which. They count "
            "as missing. An export in UTC avoids this."
        )
    return utc
