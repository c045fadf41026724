"""From a table's dates and times to UTC, and the period that its rows cover."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.errors import InputError
from windfatigue.formats.tables import RawTable
from windfatigue.formats.tables.times import AmbiguousDatesError, parse_times
from windfatigue.ingestion.scada.keys import marks_end
from windfatigue.ingestion.scada.options import ColumnOptions, ReadOptions, ReadState, zone_named

Stamps = NDArray[np.datetime64]
USUAL_PERIOD = 600.0
UTC_IS_ASSUMED = (
    "The stamps name no time zone and are read as UTC. "
    "If they are local time, set reading.time_zone, as in Europe/Paris."
)
_ZONE_IN_HEADER = re.compile(
    r"(?i:(?<![a-z])(?:utc|gmt)|(?<=time)utc|(?<=stamp)utc)(?: ?[+-]\d\d?(?::?\d\d)?)?"
    r"|[A-Z][a-z]+/[A-Z]\w+|\bCET\b"
)
_STEPS_TO_BE_SURE = 10
_SAMPLE_ROWS = 200_000


def read_stamps(table: RawTable, headers: Sequence[str], turbines: Any, state: ReadState) -> Stamps:
    """Microseconds in UTC, NaT where unknown. `turbines` is a column, or None for one clock."""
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
    steps = np.diff(local[:_SAMPLE_ROWS]).astype(np.int64)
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


def find_period(stamps: Stamps, turbines: Any) -> float | None:
    """The seconds from one row of a turbine to its next, or None if too few rows agree on it."""
    if len(stamps) < 3:
        return None
    known = ~np.isnat(stamps[:_SAMPLE_ROWS])
    times = stamps[:_SAMPLE_ROWS][known].astype(np.int64)
    codes = pd.factorize(turbines[:_SAMPLE_ROWS])[0][known]
    order = np.lexsort((times, codes))
    steps = np.diff(times[order])[np.diff(codes[order]) == 0]
    lengths, counts = np.unique(steps[steps > 0] / 1e6, return_counts=True)
    if not len(lengths):
        return None
    usual = float(lengths[counts.argmax()])
    if usual <= USUAL_PERIOD and 2 * counts.max() > counts.sum():
        return usual
    # Long steps may be those of a thinned ten-minute record.
    regular = counts.max() >= max(_STEPS_TO_BE_SURE, 0.8 * counts.sum())
    return usual if regular and (lengths % usual == 0).all() else None
