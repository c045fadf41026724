"""What every reader of time series gives: a file whose channels are decoded on request."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError, suggestion, warn
from windfatigue.formats.units import in_unit, tidy

Floats = NDArray[np.float64]

MOST_CHANNELS = 100_000
MOST_SAMPLES = 200_000_000
# Seconds. A later time is Unix milliseconds, or digits such as 201801010010.
_LATEST = 1e11
# Tells channels of one name apart: `Mx #17`.
_NUMBER = re.compile(r" #(\d+)$")
# A table's whole header: `Moment_[kNm]`.
_WITH_UNIT = re.compile(r"(.*[^ _,~])[ _,~]*[\[(]([^\[\]()]+)[\])]")
TIME_NAME = re.compile(
    r"(?:t|time|elapsed|elapsed[ _]time)(?:[ _](?P<unit>s|sec|seconds|ms))?|seconds|time[ _]?stamp"
    r"|date[ _]?(?:and )?time",
    re.IGNORECASE,
)


class Sensor(NamedTuple):
    """What a channel's name stood for in the files of a dataset."""

    description: str = ""
    # For a file that states none.
    unit: str | None = None


@dataclass(frozen=True)
class Record:
    """Channels at common times, in seconds, which never run backwards. NaN is a missing sample.

    `units` has our spelling where the unit is known, and None where the file gives none.
    """

    path: Path
    time: Floats
    channels: dict[str, Floats]
    units: dict[str, str | None]

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    @property
    def time_step(self) -> float:
        """The mean step."""
        return self.duration / max(len(self.time) - 1, 1)

    def values(self, name: str, unit: str | None = None) -> Floats:
        """A channel, converted if both `unit` and its own are given."""
        return in_unit(self.channels[name], self.units[name], unit, f"{self.path}, channel {name}")


@dataclass(frozen=True)
class RecordFile:
    """`names` and `units` begin with time. `decode(index)` gives any later one's samples.

    `unusable` says, by index, why a channel has no values.
    """

    path: Path
    format: str
    time: Floats
    names: tuple[str, ...]
    units: Sequence[str | None]
    decode: Callable[[int], Floats]
    unusable: Mapping[int, str] = field(default_factory=dict)
    descriptions: Sequence[str] = ()
    # The moment of time 0 for a file with timestamps: in UTC, or naive if they state no zone.
    origin: datetime | None = None
    # By index, the step between the values that a channel packed into integers can take; else 0.
    level: Callable[[int], float] = lambda _: 0.0
    # By index, the sample from which a channel is guessed to hold NaNs that were packed as numbers.
    lost: Mapping[int, int] = field(default_factory=dict)
    # What whoever uses the file should be told.
    notes: Sequence[str] = ()
    # By name in lower case, the file of each channel that was joined from other times than these.
    modules: Mapping[str, "RecordFile"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.time) < 2:
            raise InputError(
                f"{self.path} holds {len(self.time)} time steps, so the run aborted at its start. "
                "Run it again."
            )
        if abs(self.time[0]) > _LATEST or abs(self.time[-1]) > _LATEST:
            raise InputError(
                f"{self.path}: time runs from {self.time[0]:g} to {self.time[-1]:g}, which cannot "
                "be seconds. State its unit, as in Time [ms], or give dates."
            )
        rising = self.time[1:] >= self.time[:-1]
        if not (rising.all() and self.time[0] < self.time[-1]):
            row = int(rising.argmin())
            raise InputError(
                f"{self.path}: time does not rise: it goes from {self.time[row]:g} s to "
                f"{self.time[row + 1]:g} s at sample {row + 2:,}. Give one record to a file, "
                "in order of time."
            )

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        return _index(self.names)

    @property
    def time_step(self) -> float:
        """The mean step."""
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    @property
    def channels(self) -> list[str]:
        """The names of the channels that have values, each once."""
        usable = (index for index in range(1, len(self.names)) if index not in self.unusable)
        return list(dict.fromkeys(self.names[index] for index in usable))

    def __contains__(self, name: str) -> bool:
        return bool(self._quickly(name)) or any(i not in self.unusable for i in self._find(name))

    def unit(self, name: str) -> str | None:
        return tidy(self.units[self._usable(name)[0]])

    def description(self, name: str) -> str:
        return self.descriptions[self._usable(name)[0]] if self.descriptions else ""

    def level_of(self, name: str) -> float:
        return self.level(self._usable(name)[0])

    def guess(self, names: Iterable[str], before: int) -> str | None:
        """What to say if one of these channels is `lost` before that sample."""
        for name in names if self.lost else ():
            if (at := self.lost.get(self._usable(name)[0], before)) < before:
                return (
                    f"{self.path}: {name} seems to be missing (NaN) from {self.time[at]:g} s. That "
                    f"is a guess: {len(self.lost)} channels leap to an end of their range and stay "
                    "there, as NaNs do in a packed file. If the run diverged, run it again. If the "
                    "values are true, give --keep-extremes to `del` or `ingest`, or "
                    "keep_extremes=True to `read`."
                )
        return None

    def warn_of_doubts(self) -> None:
        """For a file that is used whole: its notes, and any guess at NaNs."""
        for note in filter(None, [*self.notes, self.guess(self.channels, len(self.time))]):
            warn(note)

    def name_of(self, asked: str) -> str:
        """A channel's name, if it is asked for by its number or its whole header."""
        if not is_alias(asked) or asked.casefold() in self._positions:
            return asked
        name = self.names[index := self._usable(asked)[0]]
        return name if len(self._find(name)) == 1 else f"{name} #{index + 1}"

    def told_apart(self) -> Self:
        """With a number on each channel that shares its name with another, but not its data."""
        if len(self._positions) == len(self.names) - 1:
            return self
        names = list(self.names)
        for name in {self.names[found[-1]] for found in self._positions.values() if found[1:]}:
            found = [index for index in self._find(name) if index not in self.unusable]
            if not all(self._agree(found[0], other) for other in found[1:]):
                for index in found:
                    names[index] += f" #{index + 1}"
        return replace(self, names=tuple(names))

    def matched(self, sensors: Mapping[str, Sensor]) -> Self:
        """With each described sensor under the name that it has in `sensors`, and their units.

        A name or number may stand for another sensor in another run, so only descriptions count.
        A sensor that is not among `sensors` is named by its description.
        """
        if not sensors:
            return self
        names, unusable = list(self.names), dict(self.unusable)
        described = {name: each.description for name, each in sensors.items() if each.description}
        if described and self.descriptions:
            free: dict[tuple[str, str], list[str]] = {}
            for name, description in described.items():
                free.setdefault(_meaning(name, description), []).append(name)
            for index, description in enumerate(self.descriptions):
                if description:
                    meaning = _meaning(names[index], description)
                    own = "{} ({})".format(*meaning)
                    names[index] = free[meaning].pop(0) if free.get(meaning) else own
            for name in (name for left in free.values() for name in left if name not in names):
                unusable[len(names)] = f"({described[name]}) is not among its sensors"
                names.append(name)
        lacking = len(names) - len(self.names)
        units = [
            (sensors.get(name, Sensor()).unit or unit) if tidy(unit) in (None, "-") else unit
            for name, unit in zip(names, [*self.units, *[None] * lacking], strict=True)
        ]
        descriptions = [*self.descriptions, *[""] * lacking]
        return replace(
            self, names=tuple(names), units=units, unusable=unusable, descriptions=descriptions
        )

    def with_channel(
        self,
        name: str,
        unit: str | None,
        values: Callable[[], Floats] | None = None,
        unusable: str = "",
    ) -> Self:
        """With one more, which has `values` or else is `unusable` for that cause."""
        at = len(self.names)
        so_far = self.decode if isinstance(self.decode, _Added) else _Added(self, {})
        new = values or partial(np.full, len(self.time), np.nan)
        more = _Added(so_far.own, {**so_far.added, at: new})
        return replace(
            self,
            names=(*self.names, name),
            units=[*self.units, unit],
            decode=more,
            level=more.level,
            unusable=self.unusable if values else {**self.unusable, at: unusable},
            descriptions=self.descriptions and [*self.descriptions, ""],
        )

    def read(self, channels: Iterable[str] | None = None) -> Record:
        """These channels under the names asked for, or all that have values."""
        names = self.channels if channels is None else list(channels)
        with np.errstate(all="ignore"):
            values = {name: self._decode(name) for name in names}
        return Record(self.path, self.time, values, {name: self.unit(name) for name in names})

    def _find(self, name: str) -> list[int]:
        """By its exact name, else in any case, else by its number (time is 1) or header."""
        found = self._positions.get(name.casefold(), [])
        if len(found) == 1:
            return found
        if not found and name.isdecimal() and 1 < int(name) <= len(self.names):
            return [int(name) - 1]
        if not found and (number := _NUMBER.search(name)):
            twins = self._positions.get(name[: number.start()].casefold(), [])
            return [index for index in twins if index + 1 == int(number[1])]
        if not found and (header := _WITH_UNIT.fullmatch(name)):
            bare, unit = header[1].replace("~", " "), tidy(header[2])
            named = self._find(bare) or self._twins(bare)
            found = [index for index in named if tidy(self.units[index]) == unit]
        return [index for index in found if self.names[index] == name] or found

    def _twins(self, name: str) -> list[int]:
        bare = [_NUMBER.sub("", each).casefold() for each in self.names]
        return [index for index, each in enumerate(bare) if index and each == name.casefold()]

    def _quickly(self, name: str) -> list[int]:
        """The usual case: one channel has that name, and has values."""
        found = self._positions.get(name.casefold(), [])
        return found if len(found) == 1 and found[0] not in self.unusable else []

    def _usable(self, name: str) -> list[int]:
        if found := self._quickly(name):
            return found
        found = self._find(name)
        if not found:
            if (twins := self._twins(name)) and self.descriptions:
                raise InputError(
                    f"{self.path} has {len(twins)} sensors called '{name}'. Name one of them:"
                    + "".join(f"\n  {self.names[at]}: {self.descriptions[at]}" for at in twins)
                )
            if twins:
                raise self._ambiguous(name, twins)
            raise InputError(
                f"{self.path} has no channel '{name}'. {suggestion(name, self.channels)}"
            )
        if usable := [index for index in found if index not in self.unusable]:
            return usable
        raise InputError(
            f"{self.path}: the channel {name} {self.unusable[found[0]]}. "
            "Choose another, or correct the simulation's list of outputs."
        )

    def _decode(self, name: str) -> Floats:
        first, *others = self._usable(name)
        if others and not all(self._agree(first, other) for other in others):
            raise self._ambiguous(name, [first, *others])
        values = self.decode(first)
        if first in self.lost:
            values[self.lost[first] :] = np.nan
        return values

    def _agree(self, first: int, other: int) -> bool:
        with np.errstate(all="ignore"):
            same = np.array_equal(self.decode(first), self.decode(other), equal_nan=True)
        return same and tidy(self.units[first]) == tidy(self.units[other])

    def _ambiguous(self, name: str, found: list[int]) -> InputError:
        times = "twice" if len(found) == 2 else f"{len(found)} times"
        return InputError(
            f"{self.path} has the channel {name} {times}, with different data. "
            f"Ask for it by its number, {' or '.join(str(index + 1) for index in found)}."
        )


def is_alias(asked: str) -> bool:
    """It may be a channel's number or its whole header, and not its name."""
    return asked.isdecimal() or asked.endswith(("]", ")"))


def numbered(names: Sequence[str]) -> tuple[str, ...]:
    """Where different sensors have one name, each of those gets its number: `Mx #17`."""
    uses = Counter(name.casefold() for name in names)
    return tuple(
        name if uses[name.casefold()] == 1 else f"{name} #{number}"
        for number, name in enumerate(names, start=1)
    )


@dataclass(frozen=True)
class _Added:
    """Channels beside a file's own, of which there may be more than calls can be nested."""

    own: RecordFile
    added: Mapping[int, Callable[[], Floats]]

    def __call__(self, index: int) -> Floats:
        return self.added[index]() if index in self.added else self.own.decode(index)

    def level(self, index: int) -> float:
        return 0.0 if index in self.added else self.own.level(index)


def _meaning(name: str, description: str) -> tuple[str, str]:
    name = _NUMBER.sub("", name.removesuffix(f" ({description})"))
    return " ".join(name.split()), description


@lru_cache(maxsize=8)
def _index(names: tuple[str, ...]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for index, name in enumerate(names[1:], start=1):
        positions.setdefault(name.casefold(), []).append(index)
    return positions


def require_size(path: Path, samples: int, channels: int) -> None:
    if samples > MOST_SAMPLES or channels > MOST_CHANNELS:
        raise InputError(
            f"{path} claims {samples:,} samples of {channels:,} channels, and the limits are "
            f"{MOST_SAMPLES:,} and {MOST_CHANNELS:,}. If it is not damaged, split it."
        )
