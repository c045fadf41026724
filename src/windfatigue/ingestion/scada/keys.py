"""Finding the turbine and timestamp columns."""

import re
from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

from windfatigue.datasets.schema import TURBINE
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


def mapped_to(name: str | None, headers: Sequence[str], reading: ReadOptions) -> list[str]:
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
    if mapped := mapped_to(TURBINE, headers, reading):
        return mapped[0]
    found = [header for header in mapped_to(None, headers, reading) if is_turbine_header(header)]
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


def marks_end(header: str) -> bool:
    return re.search(r"(?<![a-z])end|End", header.replace("END", "End")) is not None
