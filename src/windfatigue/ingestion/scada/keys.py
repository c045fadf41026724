"""Finding the turbine and timestamp columns."""

import re
from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError
from windfatigue.ingestion.scada.headers import WORDS, fold
from windfatigue.ingestion.scada.options import NOT_SET, ReadOptions

_TURBINE = re.compile("|".join(WORDS["turbine"]))
_TURBINE_OTHERWISE = re.compile("|".join(WORDS["turbine_otherwise"]))
_TIME = re.compile(f"(?:{'|'.join(WORDS['time_parts'])})+")
_TIME_WORD = re.compile("|".join(WORDS["time_words"]))
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_IDENTIFIER = re.compile(
    r"(?:case|run|sim(?:ulation)?|file|row|record|load_?case)(?:[ _]?(?:id|name|no|nr))?"
    r"|id|name|index|label|dlc|unnamed: \d+|.*[ _]id",
    re.IGNORECASE,
)


def _mapped_to(name: str | None, headers: Sequence[str], reading: ReadOptions) -> list[str]:
    """The headers that the user gave this name, or for None no name, and does not ignore."""
    entries = {header: reading.columns.get(header, NOT_SET) for header in headers}
    return [header for header, entry in entries.items() if entry.name == name and not entry.ignore]


@lru_cache(maxsize=4096)
def is_turbine_header(header: str) -> bool:
    return any(words.fullmatch(fold(header)) for words in (_TURBINE, _TURBINE_OTHERWISE))


@lru_cache(maxsize=4096)
def is_identifier(header: str) -> bool:
    return _IDENTIFIER.fullmatch(header) is not None


@lru_cache(maxsize=4096)
def is_time_header(header: str) -> bool:
    folded = fold(re.sub(r"[(\[]\w+/\w+[)\]]", "", header))
    if folded.endswith(("timestamp", "datetime")):
        return True
    return len(folded) < 40 and bool(_TIME_WORD.search(folded) and _TIME.fullmatch(folded))


def turbine_column(frame: pd.DataFrame, reading: ReadOptions, name: str) -> str | None:
    headers = frame.columns.tolist()
    if mapped := _mapped_to(TURBINE, headers, reading):
        return mapped[0]
    found = [header for header in _mapped_to(None, headers, reading) if is_turbine_header(header)]
    if reading.is_stored_for(frame.select_dtypes("number").columns):
        found = [h for h in found if _TURBINE.fullmatch(fold(h)) or frame[h].nunique() > 1]
    # A name is more telling than a number, and a column called `turbine` is meant as it is.
    found.sort(
        key=lambda header: (
            fold(header) != TURBINE,
            not _TURBINE.fullmatch(fold(header)),
            "name" not in fold(header),
        )
    )
    if found and frame[found[0]].isna().all():
        raise InputError(
            f"{name}: the column '{found[0]}' names no turbine in any row. "
            f"Fill it in, or set reading.columns.{found[0]}=ignore."
        )
    return found[0] if found else None


def time_columns(frame: pd.DataFrame, reading: ReadOptions) -> list[str]:
    """The column of stamps, or those of date and time of day, or those of CALENDAR, or none."""
    headers = frame.columns.tolist()
    found = _mapped_to(TIMESTAMP, headers, reading)
    free = _mapped_to(None, headers, reading)
    calendar = {fold(header): header for header in found or free if fold(header) in CALENDAR}
    if calendar.keys() >= set(CALENDAR[:5]):
        return [calendar[field] for field in CALENDAR if field in calendar]
    if not found:
        found = [h for h in free if is_time_header(h) and not _is_elapsed_time(h, frame[h])]
        found = found or [h for h in free[:3] if _starts_like(frame[h], r".{6,12}\d[ T]\d\d?:\d\d")]
    if len(found) < 2:
        return found
    found.sort(
        key=lambda h: (h != TIMESTAMP, marks_end(h), "utc" not in fold(h), "start" not in fold(h))
    )
    clocks = [h for h in found if _starts_like(frame[h], r"\d\d?:\d\d(:[\d.,]+)? ?([AaPp][Mm])?$")]
    dates = [header for header in found if header not in clocks]
    if dates and clocks and not _has_time_of_day(frame[dates[0]]):
        return [dates[0], clocks[0]]
    dates.sort(key=lambda header: not _has_time_of_day(frame[header]))
    return dates[:1] or clocks[:1]


def marks_end(header: str) -> bool:
    return re.search(r"(?<![a-z])end|End", header.replace("END", "End")) is not None


def _is_elapsed_time(header: str, column: pd.Series) -> bool:
    """A simulation's `time` or `end_time` counts seconds, and is an ordinary number."""
    if column.dtype.kind not in "iuf" or re.search("date|stamp", fold(header)):
        return False
    return not column.min() >= 25_569


def _starts_like(column: pd.Series, pattern: str) -> bool:
    if column.dtype.kind in "iufb":
        return False
    return any(re.match(pattern, str(cell)) for cell in column.array[:3])


def _has_time_of_day(column: pd.Series) -> bool:
    first = column.iloc[:2000].dropna()
    if column.dtype.kind in "iuf":
        return bool(((first % 1 != 0) | (first > 1e8)).any())
    return bool(first.astype("str").str.contains(r"[ T](?!0?0:00)\d\d?:\d\d").any())
