"""The settings with which a user corrects how exports are read, and what a reading found."""

import re
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, PositiveFloat, field_validator, model_validator

from windfatigue import errors
from windfatigue.datasets.schema import Column
from windfatigue.formats.tables import Dialect
from windfatigue.settings import Settings


class ColumnReading(Settings):
    """What one header means. Whatever is None is found from the file."""

    # A signal such as `power_mean`, `timestamp`, `turbine`, or any name of the user's.
    name: str | None = Field(None, min_length=1)
    # The unit in the file, not the one it is converted to.
    unit: str | None = None
    # Whose column it is, in a table with a set of columns for each turbine.
    turbine: str | None = None
    wohler_exponent: PositiveFloat | None = None
    equivalent_cycles: PositiveFloat | None = None
    circular: bool | None = None
    ignore: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"ignore": True} if value == "ignore" else {"name": value}
        return value


class Reading(Dialect):
    columns: dict[str, ColumnReading] = Field(default_factory=dict)
    # Of stamps that carry no offset: a name such as Europe/Paris, or an offset such as UTC+1.
    time_zone: str | None = None
    day_first: bool | None = None
    # Which end of its period a stamp marks.
    stamps: Literal["start", "end"] | None = None
    # Seconds that a row covers.
    period: PositiveFloat | None = None
    # For rows of one turbine and time whose values differ.
    repeats: Literal["drop", "first", "last", "error"] = "drop"
    # The turbine of files that name none.
    turbine: str | None = None
    # A regular expression that finds the turbine in a file's path: its first group, or all of it.
    turbine_pattern: str | None = None

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and zone_named(name) is None:
            choices = [*available_timezones(), "UTC+1"]
            raise ValueError(f"'{name}' is not a time zone. {errors.suggestion(name, choices)}")
        return name

    @field_validator("turbine_pattern")
    @classmethod
    def _valid_pattern(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"it is not a regular expression: {error}.") from None
        return pattern


def zone_named(name: str) -> tzinfo | None:
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


@dataclass
class Findings:
    """What is learnt while the tables are read, one after the other."""

    notes: list[str] = field(default_factory=list)
    mapping: dict[str, ColumnReading] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    # Names by their folded form, so that files which differ in case agree.
    spellings: dict[str, str] = field(default_factory=dict)
    assumed_exponents: dict[str, float] = field(default_factory=dict)
    assumed_units: dict[str, str] = field(default_factory=dict)
    day_orders: set[bool] = field(default_factory=set)
    zones: set[str] = field(default_factory=set)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            errors.warn(message)
