"""What the table readers are told, their limits, what they return, and the guard on text."""

import io
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd
from pydantic import field_validator

from windfatigue.errors import InputError
from windfatigue.formats import scratch
from windfatigue.settings import Settings

MOST_BYTES = 8 * 2**30
MOST_ROWS = 50_000_000
MOST_COLUMNS = 10_000
MOST_CELLS = 500_000_000
MOST_CELLS_ON_DISK = 2_000_000_000
LONGEST_LINE = 2**20
MOST_HEADER_LINES = 400
MOST_MEMBERS = 10_000
MOST_NESTED_ARCHIVES = 3
MOST_WORKBOOK_BYTES = 2**30
# Excel's own limit.
MOST_SHEET_ROWS = 2**20
# Real exports shrink 3 to 30 times. Below the floor, any ratio is harmless.
MOST_EXPANSION = 200
EXPANSION_FLOOR = 16 * 2**20
# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe comes first.
# Text that has such an apostrophe already gets another, so that reading undoes writing.
_FORMULA = r"('*[=+\-@\t\r\n＝＋－＠])"
UNGUARDED, GUARDED = f"^{_FORMULA}", f"^'{_FORMULA}"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def most_cells() -> int:
    """More where the columns go to disk, and only a few are in memory at once."""
    return MOST_CELLS_ON_DISK if scratch.current() else MOST_CELLS


def require_shape(name: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (columns, MOST_COLUMNS, "columns"),
        (rows, MOST_ROWS, "rows"),
        (rows * columns, most_cells(), "cells"),
    ):
        if count > most:
            raise InputError(
                f"{name} has more than {most:,} {what}, which is the limit for one table. "
                "Split it, or export only what is needed."
            )


def require_size(name: str, size: int, most: int | None = None) -> None:
    most = most or MOST_BYTES
    if size > most:
        raise InputError(
            f"{name} holds more than {most / 2**30:g} GiB, which is the limit for such a file. "
            "Split it, or export only what is needed."
        )


@dataclass
class Allowance:
    """The bytes that a file may unpack to, summed over all its members and levels."""

    packed: int
    unpacked: int = 0

    def spend(self, name: str, size: int) -> None:
        self.unpacked += size
        if self.unpacked > max(EXPANSION_FLOOR, MOST_EXPANSION * self.packed):
            raise InputError(
                f"{name} unpacks to more than {MOST_EXPANSION} times its size, which is the limit. "
                "If you trust it, unpack it yourself and give the unpacked files."
            )
        require_size(name, self.unpacked)


class NoTableError(InputError):
    """The file is empty or holds something else, as opposed to a table with a fault in it."""


class Dialect(Settings):
    """How a file is written. Whatever is None is found from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    # A workbook's sheet by name, or "*" for all that hold a table.
    sheet: str | None = None

    @property
    def known_headers(self) -> Collection[str]:
        """As they were read before. A guess of the encoding must not spell them otherwise."""
        return ()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), name or "utf-8")
        except LookupError:
            raise ValueError(f"'{name}' is not an encoding such as utf-8 or cp1252.") from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = _SEPARATORS.get(text, text)
        if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
            raise ValueError("give one character, or tab, space, comma, semicolon or pipe.")
        return text

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark_by_name(cls, mark: object) -> object:
        return {".": "point", ",": "comma"}.get(mark, mark) if isinstance(mark, str) else mark


@dataclass(frozen=True)
class ReadRequest:
    """How to read one file, and whatever is packed in it."""

    dialect: Dialect
    # By header: the columns that stay text, and the numeric ones that are not needed.
    as_text: Callable[[str], bool]
    skip: Callable[[str], bool]
    allowance: Allowance


@dataclass(frozen=True)
class RawTable:
    """A file's cells under its own headers, with numeric columns parsed and NaN where missing.

    `name` is the file, followed by the member of an archive or the sheet of a workbook. `units`
    gives by header the text of a units row or of the header's brackets. `comments` are the lines
    above the header.
    """

    name: str
    frame: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    comments: tuple[str, ...] = ()
