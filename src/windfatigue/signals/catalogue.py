"""The catalogue of signals: the role of a channel, from its name, unit and description.

roles.yaml lists the roles. names/ and a workspace's conf/signals/ give the names of each. A name
is resolved on the way in, and the role is stored in the dataset's schema.
"""

import hashlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from windfatigue.errors import suggestion
from windfatigue.formats.units import canonical, quantity
from windfatigue.settings import Settings, YamlFile
from windfatigue.workspace import Workspace

STATISTICS = ("mean", "std", "min", "max")

_FOLDER = Path(__file__).parent
# In order of preference.
_SIMULATORS = ("openfast", "hawc2", "bladed", "qblade", "flex")
_PACKAGED = (*_SIMULATORS, "scada", "conditions", "words", "vendors")
_LOAD_QUANTITIES = ("moment", "force")


class Role(Settings):
    label: str | None = None
    # The unit in which a dataset holds it. A channel of another quantity cannot have the role.
    unit: str | None = None
    # What a value can be in that unit, and what an extreme or a single sample can, if that differs.
    range: tuple[float, float] | None = None
    extremes: tuple[float, float] | None = None
    # No other unit is in use, so the range holds where none is stated.
    only_unit: bool = False
    circular: bool = False
    # Set for a load, and only for a load.
    wohler_exponent: float | None = None
    # Of the roles that share this word, the first that the runs have gives a proposed target.
    target: str | None = None
    # A run has several such channels, and they are equally wanted.
    several: bool = False
    # The group of series that it is kept in.
    series: Literal["wind", "waves", "acceleration"] | None = None
    scada: bool = False
    condition: bool = False
    # A condition that the series show: the wind at the hub, or at several points.
    shown_by: Literal["hub", "points"] | None = None
    # Its role in a model of time histories.
    history: str | None = None


@cache
def roles() -> dict[str, Role]:
    values = YamlFile.read(_FOLDER / "roles.yaml").values
    return {name: Role.parse(role) for name, role in values.items()}


def role_of(name: str | None) -> Role:
    """One that says nothing, for a channel without a role."""
    return roles().get(name or "other") or roles()["other"]


def label_of(name: str | None) -> str | None:
    return name and (role_of(name).label or name.replace("_", " "))


@lru_cache(maxsize=16_384)
def fold(text: str) -> str:
    """Letters and digits in lower case, so that `Wind speed` and `WIND_SPEED` are alike."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def split_name(column: str) -> tuple[str, Any]:
    """The channel and statistic of a column named `<channel>_<statistic>`, else it and None."""
    channel, _, statistic = column.rpartition("_")
    return (channel, statistic) if channel and statistic in (*STATISTICS, "del") else (column, None)


def _expression(text: str) -> str:
    try:
        re.compile(f"(?:{text})")
    except re.error as error:
        raise ValueError(f"it is not a regular expression: {error.msg}.") from None
    return text


Expression = Annotated[str, Field(min_length=1), AfterValidator(_expression)]


class Entry(Settings):
    """One way to know a channel. docs/signals.md explains the keys."""

    name: str | None = None
    pattern: Expression | None = None
    contains: Expression | None = None
    description: Expression | None = None
    unit: str | None = None
    wohler_exponent: float | None = Field(None, ge=1, le=30)
    needs_statistic: bool = False

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and canonical(unit) is None:
            raise ValueError(f"'{unit}' is not a known unit. Write it as in kN-m, kW or m/s.")
        return canonical(unit)

    @model_validator(mode="after")
    def _has_one_test(self) -> Self:
        tests = (self.name, self.pattern, self.contains, self.description)
        if sum(test is not None for test in tests) != 1:
            raise ValueError("give one of name, pattern, contains and description.")
        if self.name is not None and not fold(self.name):
            raise ValueError(f"'{self.name}' has no letter or digit. Give a channel's name.")
        return self

    @property
    def expression(self) -> str:
        if self.name is None:
            return self.pattern or self.contains or self.description or ""
        marks = {"*": ".*", "#": r"(\d+)"}
        text = "".join(marks.get(part) or fold(part) for part in re.split(r"([*#])", self.name))
        return text.replace("(", "(?P<point>", 1)


@dataclass(frozen=True)
class Signal:
    """What one channel is."""

    role: str
    # Among channels of one role, the lowest is preferred.
    rank: int
    # The catalogue's, for a file that states none.
    unit: str | None = None
    wohler_exponent: float | None = None
    # What the components of one wind point share, and its (y, z) in metres if the file gives it.
    point: str | None = None
    place: tuple[float, float] | None = None


@dataclass(frozen=True)
class Rule:
    role: str
    entry: Entry
    expression: re.Pattern[str]
    # The packaged file that has it; None for the user's own.
    source: str | None


class Catalogue:
    def __init__(self, own: Sequence[Path] = ()) -> None:
        packaged = {_FOLDER / "names" / f"{name}.yaml": name for name in _PACKAGED}
        files: dict[Path, str | None] = {**dict.fromkeys(own), **packaged}
        self.rules = [rule for path, source in files.items() for rule in _rules(path, source)]
        contents = b"".join(path.read_bytes() for path in (*files, _FOLDER / "roles.yaml"))
        self.digest = hashlib.sha256(contents).hexdigest()

    def channel(self, name: str, unit: str | None = None, description: str = "") -> Signal | None:
        """A channel of a time series. Any force or moment is at least a load."""
        return _search(self, "channel", name, unit, " ".join(description.casefold().split()))

    def column(self, name: str, unit: str | None = None) -> Signal | None:
        """A table's column, without its statistic. A single word is too little to go by here."""
        return _search(self, "column", name, unit)

    def condition(self, name: str, unit: str | None = None) -> Signal | None:
        return _search(self, "condition", name, unit)

    def load(self, name: str, unit: str | None = None) -> Signal:
        """What is known to be a load, such as a DEL."""
        found = _search(self, "load", name, unit if quantity(unit) in _LOAD_QUANTITIES else None)
        assert found is not None
        return found


@lru_cache(maxsize=50_000)
def _search(
    known: Catalogue, kind: str, name: str, unit: str | None, description: str = ""
) -> Signal | None:
    folded, words = fold(name), _words(name)
    is_load = kind == "load" or quantity(unit) in _LOAD_QUANTITIES
    is_load |= unit is None and any(
        rule.role == "load" and rule.entry.contains and rule.expression.search(words)
        for rule in known.rules
    )
    if kind == "condition" and role_of(name).condition:
        return Signal(name, 0, role_of(name).unit)
    for rank, rule in enumerate(known.rules):
        role, entry = roles()[rule.role], rule.entry
        if not _applies(rule, kind, is_load, unit) or not _may_be(role, unit, entry.unit):
            continue
        if entry.description or entry.contains:
            match = rule.expression.search(words if entry.contains else description)
        else:
            match = rule.expression.fullmatch(folded)
        if match:
            exponent = entry.wohler_exponent or role.wohler_exponent
            return Signal(rule.role, rank, entry.unit, exponent, *_point(match.groupdict()))
    if kind != "condition" and is_load:
        return Signal("load", len(known.rules), None, roles()["load"].wohler_exponent)
    return None


def _applies(rule: Rule, kind: str, is_load: bool, unit: str | None) -> bool:
    role, entry = roles()[rule.role], rule.entry
    if entry.needs_statistic or (kind == "load" and not role.wohler_exponent):
        return False
    if kind == "condition":
        return (role.condition or rule.role == "other") and rule.source != "words"
    if rule.source == "conditions":  # U or alpha may be anything outside a table of cases
        return False
    if rule.source == "vendors":  # a table's column has by now been given its role's name
        return kind == "channel"
    if entry.contains and rule.source:
        if role.wohler_exponent:  # MAP++'s T[1] is a tension only by its unit
            return is_load and (rule.source == "words" or unit is not None)
        return kind == "channel"
    return True


def _may_be(role: Role, unit: str | None, assumed: str | None) -> bool:
    """A pitch motor's torque is not the pitch. Loggers write "-" for a unit they were not told."""
    measured = quantity(assumed if assumed and unit in (None, "-") else unit)
    if role.wohler_exponent and (assumed or unit):
        return measured in ((quantity(role.unit),) if role.unit else _LOAD_QUANTITIES)
    if not role.unit or unit == "-" or measured in (None, quantity(role.unit)):
        return True
    return measured == "frequency" and role.unit == "rpm"


def _words(name: str) -> str:
    """In lower case, with single spaces between words, numbers and the FA or SS of `AccFA`."""
    name = re.sub(r"(?<![A-Z])(FA|SS)(?![A-Z]{2})|(BR)", r" \1\2 ", name)
    return " ".join(re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def _point(groups: dict[str, str]) -> tuple[str | None, tuple[float, float] | None]:
    if groups.get("y") and groups.get("depth"):
        place = (float(groups["y"]) + 0.0, -float(groups["depth"]))
        return str(place), place if place[1] > 0 else None
    return groups.get("point"), None


def _rules(path: Path, source: str | None) -> Iterator[Rule]:
    file = YamlFile.read(path, keys_once=True)
    if not isinstance(file.values, dict):
        raise file.fault((), "it holds no roles. Write lines such as `wind_speed: [Vhub]`.")
    claimed: dict[str, str] = {}
    for name, entries in file.values.items():
        if (role := roles().get(name)) is None:
            raise file.fault([name], f"'{name}' is no role. {suggestion(str(name), roles())}")
        for at, values in enumerate(entries if isinstance(entries, list) else [entries]):
            keys = values if isinstance(values, dict) else {"name": values}
            try:
                entry = Entry.model_validate(keys)
            except ValidationError as error:
                raise file.explained(error, Entry, (name, at)) from None
            if entry.wohler_exponent and not role.wohler_exponent:
                raise file.fault((name, at), f"{name} is no load. Remove its wohler_exponent.")
            if entry.unit and not _may_be(role, entry.unit, None):
                raise file.fault((name, at), f"{name} cannot be in {entry.unit}. Correct either.")
            if entry.name and (other := claimed.setdefault(entry.expression, name)) != name:
                raise file.fault((name, at), f"'{entry.name}' is under {other} too. Keep one.")
            yield Rule(name, entry, re.compile(entry.expression, re.I), source)


_in_use: list[Catalogue] = []


def load_catalogue() -> Catalogue:
    """With the files that the workspace has now. Whatever starts to read data calls this."""
    workspace = Workspace.search()
    own = sorted((workspace.conf / "signals").glob("*.y*ml")) if workspace else []
    _in_use[:] = [_cached(tuple((path, path.read_bytes()) for path in own))]
    return _in_use[0]


def catalogue() -> Catalogue:
    """The one that was loaded last, which spares each header a look at the disk."""
    return _in_use[0] if _in_use else load_catalogue()


def packaged_catalogue() -> Catalogue:
    return _cached(())


@lru_cache(maxsize=4)
def _cached(own: tuple[tuple[Path, bytes], ...]) -> Catalogue:
    return Catalogue([path for path, _ in own])
