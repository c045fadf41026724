"""An input file of OpenFAST, TurbSim or a controller, whose parameters are changed by name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from windfatigue.errors import InputError, suggestion, warn

Value = bool | int | float | str | tuple[int | float, ...]

_QUOTED = r"""@?(?:"[^"]*"|'[^']*')"""
_FURTHER_VALUE = rf"{_QUOTED}|[-+]?\.?\d[^\s,!]*|(?i:true|false)\b"
# What a word processor makes of a hyphen: in UTF-8, and as the bytes of Windows-1252.
_DASHES = r"\u2010-\u2015\u2212\udc96\udc97"
# "VALUE… NAME - description", or "VALUE… ! NAME - description" as controllers write it.
_PARAMETER = re.compile(
    rf"""\s*(?P<value>(?>{_QUOTED}|(?![!\#%=]|--)[^\s,"']+)(?:[\s,]+(?:{_FURTHER_VALUE}))*+)"""
    r"[\s,]+(?:!\s*)?(?P<name>[A-Za-z]\w*(?:\(\d+\))?)"
    rf"(?:\s*$|\s*[!:{_DASHES}]|\s+[-\[(]|-\s)"
)
_WORD = re.compile(r"""[\s,]*@?(?:"([^"]*)"|'([^']*)'|([^\s,"'!\#%]+))""")
_SWITCHES = {"InflowFile": "CompInflow", "ServoFile": "CompServo"}


@dataclass(frozen=True)
class Word:
    """A word among a line's values, which may be a file's name. `span` includes its quotes."""

    line: int
    span: tuple[int, int]
    text: str
    parameter: str | None


class InputFile:
    """Names match in any case, and `BlPitch` stands for `BlPitch(1)`, `BlPitch(2)`, and so on."""

    def __init__(self, text: str, source: object) -> None:
        self.source = source
        self._lines = text.replace("\r\n", "\n").split("\n")
        self._index()

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(path.read_bytes().decode("utf-8", "surrogateescape"), path)

    @property
    def text(self) -> str:
        return "\n".join(self._lines)

    def copy(self) -> Self:
        twin = copy(self)
        twin._lines = list(self._lines)
        return twin

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._places

    def get(self, name: str) -> str:
        return self._value(self._find(name)[0])

    def number(self, name: str) -> float:
        return self._numbers(self._find(name)[0], name)[0]

    def is_true(self, name: str) -> bool:
        return self.get(name).lstrip(".").casefold().startswith("t")

    def numbers(self, name: str, count: int) -> list[float]:
        """The first `count` of a list, which is all that Fortran reads of it."""
        return self._numbers(self._find(name)[0], name, count)

    def place(self, name: str) -> str:
        return f"{self.source}, line {self._find(name)[0] + 1}: {name}"

    def set(self, name: str, value: Value) -> None:
        for line in self._find(name):
            self._replace(line, self._value_span(line), _written(name, value))

    def scale(self, name: str, factor: float) -> None:
        for line in self._find(name):
            value = factor * self._numbers(line, name)[0]
            self._replace(line, self._value_span(line), _written(name, value))

    def words(self) -> Iterator[Word]:
        """Each parameter's values and every other line's first word, last to first."""
        for line in reversed(range(len(self._lines))):
            text = self._lines[line]
            parameter = _PARAMETER.match(text)
            if parameter:
                found = list(_WORD.finditer(text, 0, parameter.end("value")))
            else:
                found = list(filter(None, [_WORD.match(text)]))
            for match in reversed(found):
                group = match.lastindex or 0
                quote = int(group < 3)
                span = (match.start(group) - quote, match.end(group) + quote)
                yield Word(line, span, match[group], parameter["name"] if parameter else None)

    def rewrite(self, word: Word, text: str) -> None:
        self._replace(word.line, word.span, _written(word.parameter or word.text, text))

    def add_outputs(self, channels: Iterable[str]) -> None:
        """Add the channels that the first OutList lacks."""
        start = self._first(r"\s*OutList\b", 0)
        if (end := self._first(r"""\s*["']?END""", start)) == len(self._lines):
            raise InputError(f"{self.source} has no OutList that closes with END. Add one.")
        listed = {
            name.casefold()
            for line in self._lines[start + 1 : end]
            if (word := _WORD.match(line))
            for name in re.split(r"[\s,;]+", word[word.lastindex or 0])
        }
        self._lines[end:end] = [f'"{name}"' for name in channels if name.casefold() not in listed]
        self._index()

    def _first(self, pattern: str, start: int) -> int:
        """The next line that matches, or else the end."""
        end = len(self._lines)
        return next((n for n in range(start, end) if re.match(pattern, self._lines[n], re.I)), end)

    def _index(self) -> None:
        self._names: dict[str, str] = {}
        self._places: dict[str, list[int]] = defaultdict(list)
        for line, text in enumerate(self._lines):
            if match := _PARAMETER.match(text):
                for name in {match["name"], match["name"].partition("(")[0]}:
                    self._names[name.casefold()] = name
                    self._places[name.casefold()].append(line)

    def _find(self, name: str) -> list[int]:
        if name not in self:
            raise InputError(
                f"{self.source} has no parameter '{name}'. {suggestion(name, self._names.values())}"
            )
        return self._places[name.casefold()]

    def _value(self, line: int) -> str:
        return self._lines[line][slice(*self._value_span(line))].strip("\"'")

    def _numbers(self, line: int, name: str, count: int | None = None) -> list[float]:
        """Without a `count`, the value is one number."""
        text = self._value(line).lower().replace("d", "e")
        with suppress(ValueError):
            if count is None:
                return [float(text)]
            if len(words := text.replace(",", " ").split()) >= count:
                return [float(word) for word in words[:count]]
        raise InputError(
            f"{self.source}, line {line + 1}: {name} is '{self._value(line)}'. Write "
            f"{'a single number' if count is None else f'{count} numbers'} there."
        )

    def _value_span(self, line: int) -> tuple[int, int]:
        match = _PARAMETER.match(self._lines[line])
        assert match is not None  # the line is in the index
        return match.span("value")

    def _replace(self, line: int, span: tuple[int, int], value: str) -> None:
        text = self._lines[line]
        self._lines[line] = text[: span[0]] + value + text[span[1] :]


def read_deck(path: Path, *roles: str) -> dict[str, InputFile]:
    """Files that an .fst file uses, by the parameter that names each. Give ServoFile before
    DLL_InFile. Only EDFile must exist.
    """
    primary, files = InputFile.read(path), dict[str, InputFile]()
    for role in roles:
        parent = files.get("ServoFile") if role == "DLL_InFile" else primary
        switch = _SWITCHES.get(role)
        if parent is None or (switch and switch in primary and primary.number(switch) != 1):
            continue
        if role != "EDFile" and role not in parent:
            continue
        named = Path(str(parent.source)).parent / parent.get(role).replace("\\", "/")
        fault = f"{parent.place(role)} names {named}, which is no file."
        if named.is_file():
            files[role] = InputFile.read(named)
        elif role == "EDFile":
            raise InputError(f"{fault} Correct the path; it starts from that file's folder.")
        elif switch:  # many controllers read no file
            warn(f"{fault} What it says of the turbine is not known.")
    return files


def _written(name: str, value: Value) -> str:
    if isinstance(value, tuple) and value:
        return " ".join(_written(name, item) for item in value)
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, tuple) or re.search(r'["\r\n]', value):
        raise InputError(f"{name} cannot be {value!r}. Give a value without quotes or line breaks.")
    # YAML takes 1e6 for text, and Fortran does not take a number in quotes.
    return value if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", value) else f'"{value}"'
