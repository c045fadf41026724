"""The settings with which a user corrects how SCADA tables are read, and what was found in them."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from windfatigue import errors
from windfatigue.datasets.schema import Column
from windfatigue.formats.tables.table import Dialect
from windfatigue.ingestion.scada.headers import DelDefinition
from windfatigue.settings import Settings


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


def _known_zone(name: str) -> str:
    if zone_named(name) is None:
        choices = [*available_timezones(), "UTC+1"]
        raise ValueError(f"'{name}' is not a time zone. {errors.suggestion(name, choices)}")
    return name


# Of stamps that carry no offset: a name such as Europe/Paris, or an offset such as UTC+1.
TimeZone = Annotated[str, AfterValidator(_known_zone)]
# Which end of its period a stamp marks.
PeriodEnd = Literal["start", "end"]
# What the user says of DELs apart from `reading`: by name or header, or the same for all.
GivenDels = Mapping[str, DelDefinition] | DelDefinition


class ColumnOptions(Settings):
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
    # For a column of stamps whose logger keeps another clock than the other files.
    time_zone: TimeZone | None = None
    stamps: PeriodEnd | None = None
    ignore: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"ignore": True} if value == "ignore" else {"name": value}
        return value


NOT_SET = ColumnOptions()


class ReadOptions(Dialect):
    """How a set of files is read. Whatever is None is found from the files."""

    columns: dict[str, ColumnOptions] = Field(default_factory=dict)
    time_zone: TimeZone | None = None
    day_first: bool | None = None
    stamps: PeriodEnd | None = None
    # Seconds that a row covers.
    period: PositiveFloat | None = None
    # Seconds to whose statistics shorter rows are reduced; 0 keeps them. None is 600, unless they
    # have DELs.
    reduce_to: float | None = Field(None, ge=0)
    # A regular expression that finds the stops among a status log's entries.
    stop_pattern: str | None = None
    # For rows of one turbine and time whose values differ.
    repeats: Literal["drop", "first", "last", "error"] = "drop"
    # The turbine of files that name none.
    turbine: str | None = None
    # A regular expression that finds the turbine in the headers, or else in a file's path: its
    # first group, or all of it.
    turbine_pattern: str | None = None
    # Whether folders such as hfj101 and hfj102 are turbines, also where their dates differ.
    turbine_folders: bool | None = None

    @field_validator("stop_pattern", "turbine_pattern")
    @classmethod
    def _valid_pattern(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"it is not a regular expression: {error}.") from None
        return pattern

    @property
    def known_headers(self) -> Collection[str]:
        return self.columns

    def is_stored_for(self, headers: Iterable[str]) -> bool:
        """Whether it names most of these, as the mapping does that a dataset or model stores.

        Turbines that it does not tell of were not seen when it was stored, and are not looked for.
        """
        named = [bool(self.columns.get(header, NOT_SET).name) for header in headers]
        return 2 * sum(named) > len(named)

    def changed(self, change: Callable[[dict[str, Any]], dict[str, Any]]) -> Self:
        """`change` takes and gives plain settings, with these under the key `reading`."""
        values = change({"reading": self.model_dump(exclude_defaults=True)})
        if others := values.keys() - {"reading"}:
            raise errors.InputError(
                f"For tables, --set takes keys under 'reading.', not '{others.pop()}'."
            )
        return self.parse(values["reading"], prefix="reading")


@dataclass
class ReadState:
    """What is asked of `read_scada_tables`, and what it learns from one table after the other."""

    options: ReadOptions
    keep_rows: bool
    only: Collection[str] | None
    given_dels: GivenDels = field(default_factory=dict)
    # The user's inputs and targets. A column that is asked for by its own name keeps it.
    asked: Collection[str] = ()
    # Every header of the files, read or not.
    headers: dict[str, None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    mapping: dict[str, ColumnOptions] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    # Names by their folded form, so that files which differ in case agree.
    spellings: dict[str, str] = field(default_factory=dict)
    assumed_exponents: dict[str, float] = field(default_factory=dict)
    assumed_units: dict[str, str] = field(default_factory=dict)
    # Where power without a unit was too large for kW, and where its size told nothing.
    in_watts: str | None = None
    in_watts_or_kilowatts: str | None = None
    day_orders: set[bool] = field(default_factory=set)
    zones: set[str] = field(default_factory=set)
    turbine_folders: set[bool] = field(default_factory=set)
    reduced_to: float | None = None

    def given_del(self, name: str, header: str) -> DelDefinition:
        if isinstance(self.given_dels, DelDefinition):
            return self.given_dels
        return self.given_dels.get(name) or self.given_dels.get(header) or DelDefinition()

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            errors.warn(message)
