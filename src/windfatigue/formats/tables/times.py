"""Dates and times in their usual spellings."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from windfatigue.errors import InputError, warn
from windfatigue.formats.tables.numbers import MISSING, as_array

# English, German, French, Spanish, Dutch and Danish.
_MONTHS = (
    "jan|ene", "f[eé][bv]", "m[aä]r|mrz|mrt", "a[pvb]r", "ma[yij]|mei", "jun|juin",
    "jul|juil", "aug|ao[uû]|ago", "sep", "o[ck]t", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_CLOCK = (
    r"(?:(?:t|[ ,_-]+|:)(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?)?"
)
_ENDING = (
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|utc|gmt|[cwe]es?t|bst)?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_SPELLED = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>\d{1,4}|\pL{3,})(?P<mark>[-/. 年]) ?"
    r"(?P<b>\d{1,2}|\pL{3,})[-/., 月]+(?P<c>\d{4}|\d{1,2})日?" + _CLOCK + _ENDING
)
_YEARLESS = r"^(\pL{3,}[ -]\d\d?|\d\d?[ -]\pL{3,}|\d\d?[-/.]\d\d?\.?),? (\d\d?:\d\d)"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d):?(\d\d)(?::?(\d\d))?"
# A time of day or the time elapsed, as loggers, spreadsheets, pandas and .NET write them.
_UNDATED = (
    r"^(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|\.))?(?P<a>\d{1,6}):(?P<b>[0-5]\d)(?::(?P<c>[0-6]\d))?"
    r"(?P<fraction>[.,:]\d+)? ?(?P<half>[ap])?(?:\.?m\.?)?$"
)
# A spreadsheet's serial number or Unix time, in a column that was kept as text.
_NUMBER = r"\d{5}\.\d+|1\d{9}(\d{3})?(\.\d+)?"
DAY = 86_400.0
_ZONE_HOURS = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_EXCEL_DAYS_TO_1970 = 25_569
_YEARS = (np.datetime64("1900-01-02", "us"), np.datetime64("2200-01-01", "us"))


class AmbiguousDatesError(InputError):
    """Nothing in the column tells whether the day or the month comes first."""


@dataclass(frozen=True)
class Times:
    """`values` are microseconds, NaT where missing: UTC if `zoned`, else the clock as written."""

    values: NDArray[np.datetime64]
    zoned: bool
    # The order in dates such as 31/01/2024; None for other spellings.
    day_first: bool | None = None
    # False for a time of day or the time elapsed, whose `values` count from 1970-01-01.
    dated: bool = True


def parse_times(column: pd.Series, where: str, day_first: bool | None = None) -> Times:
    """Read text, spreadsheet serial numbers, Unix times or numbers such as 201801010010.

    A clock without a date runs on past midnight. `where` names the file and the column in messages.
    """
    if (seconds := clock_seconds(column, where)) is not None:
        return Times(np.rint(seconds * 1e6).astype("datetime64[us]"), False, dated=False)
    if column.dtype.kind == "M":
        stamps = pa.array(column)
        values = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False)
        return Times(as_array(values), stamps.type.tz is not None)
    if column.dtype == "str" and column.iloc[:1].str.fullmatch(_NUMBER).any():
        with suppress(ValueError):
            column = column.astype(np.float64)
    if column.dtype.kind in "iuf":
        return _from_numbers(column.to_numpy(np.float64, na_value=np.nan), where, day_first)
    text = pa.array(column if column.dtype == "str" else column.astype("str"))
    for zone in ("UTC", None):
        try:
            # Arrow takes as long to fail as to succeed, so one cell is tried first.
            text[:1].cast(pa.timestamp("us", zone))
            values = as_array(text.cast(pa.timestamp("us", zone)))
        except pa.ArrowInvalid:
            continue
        return Times(values, zone is not None)
    return _from_text(pd.Series(text, dtype="str"), where, day_first)


def clock_seconds(column: pd.Series, where: str, within: Any = None) -> NDArray[np.float64] | None:
    """Seconds of `13:50`, `26:00:00.5`, `1 days 02:00:00` or `59:59.9`; None for other columns.

    A clock that steps back by over half its turn has passed midnight, or the hour. Rows with the
    same value of `within` share a clock.
    """
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind in "iufbM":
        return None
    first = column.iloc[:1000].dropna().iloc[:20].astype("str").str.strip().str.lower()
    if not first.str.match(_UNDATED).mean() > 0.5:
        return None
    text = column.astype("str").str.strip()
    cells = pa.array(text.mask(text.isin([*MISSING, "NaT"])).str.lower())
    parts = pc.extract_regex(cells, _UNDATED)
    if (bad := as_array(parts.is_null()) & as_array(cells.is_valid())).any():
        raise InputError(
            f"{where}, data row {bad.argmax() + 1}: '{text.iloc[bad.argmax()][:40]}' is not a "
            "time. Write it as in 13:50:00."
        )
    field = {item.name: pc.struct_field(parts, item.name) for item in parts.type}
    days, a, b, c = (_numbers(field[name]) for name in ("days", "a", "b", "c"))
    fraction = _numbers(pc.replace_substring(field["fraction"], ":", "."))
    # Spreadsheets show fast samples as minutes and seconds.
    if not pc.any(pc.not_equal(field["c"], "")).as_py() and np.nansum(fraction):
        seconds, turn = a * 60 + b + fraction, 3600.0
    else:
        half = as_array(field["half"])
        hours = np.where(half == "", a, a % 12 + 12 * (half == "p"))
        seconds, turn = days * DAY + hours * 3600 + b * 60 + c + fraction, DAY
    if np.nanmax(seconds) > turn:
        return seconds
    clocks = np.zeros(len(seconds)) if within is None else pd.factorize(within)[0]
    steps = pd.Series(seconds).groupby(clocks).ffill().groupby(clocks).diff()
    # The newest row may come first.
    way = -1 if np.sign((steps + turn / 2) % turn - turn / 2).sum() < 0 else 1
    turns = (way * steps < -turn / 2).groupby(clocks).cumsum() * way
    return seconds + turn * (turns - turns.groupby(clocks).transform("min")).to_numpy(np.float64)


def _from_numbers(numbers: NDArray[np.float64], where: str, day_first: bool | None) -> Times:
    known = numbers[~np.isnan(numbers)]
    low, high = (known.min(), known.max()) if len(known) else (np.nan, np.nan)
    if any(1970 * scale <= low and high < 2100 * scale for scale in (1e4, 1e8, 1e10)):
        digits = pd.Series(np.rint(numbers)).astype("Int64").astype("str")
        return _from_text(digits, where, day_first)
    if low >= _EXCEL_DAYS_TO_1970 and high < 73_000:
        seconds = np.rint((numbers - _EXCEL_DAYS_TO_1970) * 86_400)
        # Four decimals of a day, as a spreadsheet may show them, are up to 4.3 s off.
        minutes = np.rint(seconds / 60) * 60
        if np.nanmax(np.abs(minutes - seconds)) <= 5 and (np.round(known, 5) == known).all():
            seconds = minutes
        return Times((seconds * 1e6).astype("datetime64[us]"), False)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 * per_second <= low and high < 4e9 * per_second:
            milliseconds = np.rint(numbers / per_second * 1e3)
            return Times((milliseconds * 1e3).astype("datetime64[us]"), True)
    raise InputError(
        f"{where}: numbers from {low:.15g} to {high:.15g} are not dates. "
        "Write dates as in 2024-01-31 13:50."
    )


def _from_text(column: pd.Series, where: str, day_first: bool | None) -> Times:
    codes, distinct = pd.factorize(column.mask(column.isin([*MISSING, "NaT"])))
    if not len(distinct):
        return Times(np.full(len(column), np.datetime64("NaT", "us")), False)

    def place(flags: Any) -> str:
        first = int(np.argmax(flags))
        return f"{where}, data row {np.argmax(codes == first) + 1}: '{distinct[first][:40]}'"

    text = pc.replace_substring_regex(pc.utf8_lower(pa.array(distinct)), r"[\s\pZ]+", " ")
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(text), _COMPACT, r"\1-\2-\3 \4:\5:\6")
    text = pc.replace_substring_regex(text, r"(:\d\d):(\D|$)", r"\1\2")
    text = pc.replace_substring_regex(text, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    if (yearless := as_array(pc.match_substring_regex(text, _YEARLESS))).any():
        warn(f"{place(yearless)} has no year, and is read as in 2000. Export the year if you can.")
        text = pc.replace_substring_regex(text, _YEARLESS, r"\1 2000 \2")
    parts = pc.extract_regex(text, _SPELLED)
    if parts.null_count:
        raise InputError(
            f"{place(parts.is_null())} is not a date. Write it as in 2024-01-31 13:50."
        )
    field = {item.name: pc.struct_field(parts, item.name) for item in parts.type}
    year, month, day, day_first = _calendar(field, day_first, place)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    hour, minute, second = (_numbers(field[name]) for name in ("hour", "minute", "second"))
    half = as_array(pc.utf8_slice_codeunits(field["half"], 0, 1))
    invalid = (month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)
    invalid |= (hour > 24) | (minute > 59) | (second >= 61) | ((half != "") & (hour > 12))
    invalid |= (dates < _YEARS[0]) | (dates > _YEARS[1])
    if invalid.any():
        hint = "" if day_first is None else f" with reading.day_first={str(day_first).lower()}"
        raise InputError(f"{place(invalid)} is not a valid date and time{hint}. Correct it.")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    offset, zoned = _offsets(field)
    if zoned.any() and not zoned.all():
        raise InputError(
            f"{place(~zoned)} has no UTC offset, and other rows have one. Give all or none."
        )
    clock = np.rint((hour * 3600 + minute * 60 + second - offset) * 1e6).astype("timedelta64[us]")
    values = np.append(dates + clock, np.datetime64("NaT", "us"))
    return Times(values[codes], bool(zoned.any()), day_first)


def _calendar(
    field: dict[str, Any], day_first: bool | None, place: Any
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], bool | None]:
    """Year, month and day from a date's three parts, and the order where there was a choice."""
    (a, a_named), (b, b_named) = _number_or_month(field["a"]), _number_or_month(field["b"])
    c = _numbers(field["c"]).astype(np.int64)
    year_first = a > 31
    open_order = ~(year_first | a_named | b_named)
    if not open_order.any():
        day_first = None
    elif day_first is None:
        day_leads, month_leads = open_order & (a > 12), open_order & (b > 12)
        if day_leads.any() and month_leads.any():
            raise InputError(
                f"{place(day_leads)} has the day first, and {place(month_leads)} the month. "
                "A spreadsheet may have changed some dates. Export them as in 2024-01-31 13:50."
            )
        if day_leads.any() or month_leads.any():
            day_first = bool(day_leads.any())
        elif (as_array(field["mark"])[open_order] == ".").all():
            day_first = True
        elif (unclear := open_order & (a != b)).any():
            raise AmbiguousDatesError(
                f"{place(unclear)} may have the day or the month first. "
                "Set reading.day_first to true or false."
            )
    month_first = a_named | (open_order & (day_first is False))
    year = np.where(year_first, a, c)
    if (short := year < 100).any():
        if (short & open_order).any():
            warn(f"{place(short & open_order)} was read with its last two digits as the year.")
        year = np.where(short, year + np.where(year < 70, 2000, 1900), year)
    day = np.where(year_first, c, np.where(month_first, b, a))
    return year, np.where(month_first, a, b), day, day_first


def _number_or_month(text: Any) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """A word that is no month gives 0, which no date has."""
    codes, words = pd.factorize(as_array(text))
    named = np.array([not word.isdigit() for word in words])
    values = [
        int(word)
        if word.isdigit()
        else next((n for n, month in enumerate(_MONTHS, 1) if re.match(month, word)), 0)
        for word in words
    ]
    return np.array(values)[codes], named[codes]


def _offsets(field: dict[str, Any]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Seconds ahead of UTC, and which stamps say so."""
    sign, zone = as_array(field["sign"]), as_array(field["zone"])
    seconds = _numbers(field["hours"]) * 3600 + _numbers(field["minutes"]) * 60
    named = pd.Series(zone).map(_ZONE_HOURS).fillna(0).to_numpy(np.float64) * 3600
    return np.where(sign == "-", -seconds, seconds) + named, (sign != "") | (zone != "")


def _numbers(text: Any) -> NDArray[np.float64]:
    text = pc.if_else(pc.equal(text, ""), "0", pc.replace_substring(text, ",", "."))
    return as_array(text.cast(pa.float64()))


def iso_text(values: NDArray[np.datetime64], ending: str = "Z") -> Any:
    """Arrow strings such as 2024-01-31T13:50:00Z, with a fraction only where a stamp has one."""
    stamps = pa.array(values)
    try:
        text = stamps.cast(pa.timestamp("s")).cast(pa.large_string())
    except pa.ArrowInvalid:
        text = pc.replace_substring_regex(stamps.cast(pa.large_string()), r"\.?0*$", "")
    return pc.binary_replace_slice(pc.binary_replace_slice(text, 10, 11, "T"), 99, 99, ending)
