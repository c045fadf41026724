"""What the table readers are told, and what they return."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd
from pydantic import field_validator

from windfatigue.errors import InputError
from windfatigue.formats.tables.limits import Allowance
from windfatigue.settings import Settings

_SEPARATOR_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}


class NoTableError(InputError):
    """The file is empty or holds something else, as opposed to a table with a fault in it."""


class Dialect(Settings):
    """How a file is written. Whatever is None is found from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    # A workbook's sheet by name, or "*" for all that hold a table.
    sheet: str | None = None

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
        text = _SEPARATOR_NAMES.get(text, text)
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
