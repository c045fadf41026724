"""Which columns tell a table's time, by their headers or else by their values."""

import re

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import TIMESTAMP
from windfatigue.errors import InputError, collected_warnings
from windfatigue.formats.tables import split_unit
from windfatigue.formats.tables.times import AmbiguousDatesError, Times, parse_times
from windfatigue.ingestion.scada.headers import WORDS, fold, recognise
from windfatigue.ingestion.scada.ids import case_column
from windfatigue.ingestion.scada.keys import CALENDAR, is_time_header, mapped_to, marks_end
from windfatigue.ingestion.scada.options import ReadOptions

ELAPSED, DAY_NUMBER = (re.compile(WORDS[key]) for key in ("elapsed", "day_number"))
_FIRST_ROWS = 2000
_LONGEST_STEP = 3600
# 1970 as a spreadsheet's serial number. Smaller numbers are no dates.
_LEAST_DATE = 25_569


def time_columns(frame: pd.DataFrame, reading: ReadOptions) -> list[str]:
    """The column of stamps or of time elapsed, or those of CALENDAR, or none.

    Or else a clock, which comes last, after its date or the numbers of its day.
    """
    headers, head = frame.columns.tolist(), frame.iloc[:_FIRST_ROWS]
    found, free = mapped_to(TIMESTAMP, headers, reading), mapped_to(None, headers, reading)
    calendar = {fold(header): header for header in found or free if fold(header) in CALENDAR}
    if calendar.keys() >= set(CALENDAR[:5]):
        return [calendar[field] for field in CALENDAR if field in calendar]
    others = [] if len(found) > 1 else free
    if not found:
        found = [h for h in free if is_time_header(h) and not _is_number(h, frame[h])]
        if not any(_has_time_of_day(frame[header]) for header in found):
            found += [h for h in free if h not in found and _holds_stamps(head, h, bool(found))]
    if not found:
        elapsed = [h for h in free if ELAPSED.fullmatch(fold(h)) and is_elapsed(head[h])]
        return elapsed[:1] if any(map(recognise, headers)) and not case_column(headers) else []
    found.sort(
        key=lambda h: (h != TIMESTAMP, marks_end(h), "utc" not in fold(h), "start" not in fold(h))
    )
    clocks = [header for header in found if _is_clock(frame[header])] if len(headers) > 1 else []
    dates = [header for header in found if header not in clocks]
    dates.sort(key=lambda header: not _has_time_of_day(frame[header]))
    if not clocks or (dates and _has_time_of_day(frame[dates[0]])):
        return dates[:1]
    dates = dates or [
        h for h in others if (times := _times(head[h])) and _is_calendar(head[h], times)
    ]
    days = [h for h in (*dates, *others) if DAY_NUMBER.fullmatch(fold(h)) and is_count(frame[h])]
    return [*(days or dates[:1]), clocks[0]]


def may_tell_time(header: str) -> bool:
    """Whether a column of numbers may be part of a time, beside those of `is_time_header`."""
    words = (WORDS["elapsed"], WORDS["day_number"], WORDS["log"]["duration"])
    return any(re.fullmatch(each, fold(split_unit(header)[0])) for each in words)


def regular_step(values: np.ndarray) -> float | None:
    """The step from one value to the next other one, if most steps are near it."""
    steps = np.diff(values[~np.isnan(values)])
    if len(steps := steps[steps != 0]) < 2:
        return None
    usual = np.median(steps)
    return abs(float(usual)) if np.mean(np.abs(steps - usual) <= 0.45 * abs(usual)) > 0.7 else None


def is_periodic(stamps: np.ndarray) -> bool:
    seconds = (np.unique(stamps) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return (regular_step(seconds) or np.inf) <= _LONGEST_STEP


def is_elapsed(column: pd.Series) -> bool:
    """Numbers that are too small for dates, and rise evenly."""
    return is_count(column) and bool(regular_step(column.to_numpy(float, na_value=np.nan)))


def is_count(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.min() < _LEAST_DATE


def _is_number(header: str, column: pd.Series) -> bool:
    """A simulation's `time` or `end_time` counts seconds, and is an ordinary number."""
    if column.dtype.kind not in "iuf" or re.search("date|stamp", fold(header)):
        return False
    return not column.min() >= _LEAST_DATE


def _times(column: pd.Series) -> Times | None:
    """None unless the cells are times. Either order of day and month will do."""
    if column.dtype.kind == "b" or is_count(column) or column.isna().all():
        return None
    for day_first in (None, True):
        try:
            with collected_warnings():
                return parse_times(column, "", day_first)
        except AmbiguousDatesError:
            continue
        except InputError:
            break
    return None


def _is_calendar(column: pd.Series, times: Times) -> bool:
    """Written with a year, a month and a day, as a reading hardly is by chance."""
    if column.dtype.kind not in "iuf":
        return times.dated and not str(column.dropna().iloc[0]).replace(".", "", 1).isdigit()
    first = pd.Timestamp(times.values[column.notna().argmax()])
    return f"{column.dropna().iloc[0]:.0f}".startswith(f"{first:%Y%m%d}")


def _holds_stamps(head: pd.DataFrame, header: str, beside_a_time: bool) -> bool:
    """A table of cases may say when each was run, so its stamps count only if they are periodic."""
    column = head[header]
    if head.columns.get_loc(header) < 3 and _starts_like(column, r".{6,12}\d[ T]\d\d?:\d\d"):
        return True
    if (times := _times(column)) is None:
        return False
    seconds = (times.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    compact = re.fullmatch(r"(19|20)\d{10}(\d\d)?(\.0)?", str(column.dropna().iloc[0]))
    if times.dated and not (compact or _is_calendar(column, times)):
        # Any large number is a day of a spreadsheet, or a second of Unix time.
        step, steps = regular_step(seconds), np.abs(np.diff(seconds))
        return bool(step and _LONGEST_STEP % step == 0 and np.mean(steps % step == 0) > 0.5)
    if is_periodic(times.values) or (beside_a_time and not times.dated):
        return True
    timed = times.dated and (seconds % 86_400 > 0).any() and 2 * column.nunique() > len(column)
    return bool(timed) and not beside_a_time and not case_column(list(head.columns.drop(header)))


def _is_clock(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or _starts_like(
        column, r"\s*(\d+ days? )?\d+:\d\d(:[\d.,]+)? ?([AaPp]\.?[Mm]\.?)?\s*$"
    )


def _starts_like(column: pd.Series, pattern: str) -> bool:
    if column.dtype.kind in "iufb":
        return False
    return any(re.match(pattern, str(cell)) for cell in column.array[:3])


def _has_time_of_day(column: pd.Series) -> bool:
    first = column.iloc[:_FIRST_ROWS].dropna()
    if column.dtype.kind in "iuf":
        return bool(((first % 1 != 0) | (first > 1e8)).any())
    dated = r"\d[ T,_]+(?!0?0[:.]00)\d\d?[:.]\d\d|^\d{8}[ T_]?(?!0000)\d{4}"
    return bool(first.astype("str").str.contains(dated).any())
