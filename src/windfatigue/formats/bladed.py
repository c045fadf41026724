"""The outputs of Bladed: for each group of a run, a header (run.%41) and its data (run.$41)."""

import math
import re
from collections import Counter
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from time import time_ns
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError
from windfatigue.formats.clocks import TimedChannel, on_one_clock
from windfatigue.formats.raw import BinaryFile, decode, parse_rows, read_text, single
from windfatigue.formats.record_file import Floats, RecordFile, require_size

SUFFIX = re.compile(r"\.(?:[%$]\d+|\$pj)", re.IGNORECASE)
# A value may go on for several lines, up to the next keyword.
_KEYWORD = re.compile(
    r"^(FILE|ACCESS|FORM|FORMAT|RECL|HEADREC|CONTENT|CONFIG|N?DIMENS|GENLAB|VARIAB|VARUNIT|NVARS"
    r"|VAROFFSET|VARSCALE|AXISLAB|AXIUNIT|AXIMETH|AXIVAL|AXITICK|MIN|STEP)(?=\s)",
    re.MULTILINE,
)
_WORD = re.compile(r"'([^'\n]*)'|(\S+)")
_TYPES = {"R*4": "<f4", "R*8": "<f8", "I*4": "<i4"}
# Bladed states dimensions, and writes SI units.
_UNITS = dict(zip("FLTAPMNQI", ("N", "m", "s", "rad", "W", "kg", "-", "var", "A"), strict=True))

Entries = dict[str, list[str]]


def files(path: Path) -> list[Path]:
    """Of the run that this file is of: its project if that is there, its headers, its data."""
    if not path.parent.is_dir():
        return []
    changed = path.parent.stat().st_mtime_ns
    # A folder's time is too coarse to show a change that has only just been made.
    runs = _runs(path.parent.absolute(), changed if time_ns() - changed > 3e9 else time_ns())
    return [path.with_suffix(suffix) for suffix in runs.get(path.stem, ())]


@lru_cache(maxsize=2)
def _runs(folder: Path, _changed: int) -> dict[str, list[str]]:
    runs: dict[str, list[str]] = {}
    found = [path for path in folder.iterdir() if SUFFIX.fullmatch(path.suffix)]
    for path in sorted(found, key=_order):
        runs.setdefault(path.stem, []).append(path.suffix)
    return runs


def _order(path: Path) -> tuple[bool, int]:
    number = path.suffix[2:]
    return (path.suffix[1] == "$", int(number)) if number.isdecimal() else (False, -1)


def open_bladed(path: Path) -> RecordFile:
    path.stat()
    suffixes = [file.suffix for file in files(path) if file.suffix[2:].isdecimal()]
    groups: list[tuple[str, TimedChannel]] = []
    notes: list[str] = []
    for number in dict.fromkeys(suffix[2:] for suffix in suffixes):
        header, data = path.with_suffix(f".%{number}"), path.with_suffix(f".${number}")
        if not header.is_file():
            raise InputError(f"{data} has no {header.name} beside it. Copy both files.")
        try:
            groups += _group(header, data, notes)
        except InputError:
            raise
        except (LookupError, ValueError):
            raise InputError(
                f"{header} is not a whole Bladed header: its dimensions, variables, units or axes "
                "are missing or disagree. Run the simulation or copy it again."
            ) from None
    if not groups:
        raise InputError(
            f"{path} has no Bladed output against time. Give a simulation, with its files such as "
            f"{path.stem}.%04 and {path.stem}.$04 beside it."
        )
    uses = Counter(channel.name for _, channel in groups)
    channels = [c._replace(name=f"{c.name} ({g})") if uses[c.name] > 1 else c for g, c in groups]
    return on_one_clock(path, "Bladed", channels, notes)


def _group(header: Path, data: Path, notes: list[str]) -> list[tuple[str, TimedChannel]]:
    """Its channels, each with the group's label. It has none unless its last axis is time."""
    entries, *axes = _entries(header)
    variables, *stations, steps = map(int, entries["DIMENS"])
    label, names, clock = " ".join(entries["GENLAB"]), entries["VARIAB"], axes[len(stations)]
    if clock["AXISLAB"][0].casefold() != "time":
        return []
    width = variables * math.prod(stations)
    require_size(header, steps, width)
    if len(names) != variables or steps < 0 or min([variables, *stations]) < 1:
        raise ValueError
    places = [""]
    for axis, count in zip(axes, stations, strict=False):
        places = [f"{inner} at {outer}" for outer in _stations(axis, count) for inner in places]
    if width != variables * len(places):
        raise ValueError
    if not data.is_file():
        raise InputError(f"{header} has no {data.name} beside it. Copy both files.")
    if not steps:
        run = header.with_suffix("")
        notes.append(f"{run}: Bladed did not finish its headers: the run aborted.")
    steps, rows = _rows(data, entries, steps, width)
    time = _values(clock, steps)

    def column(index: int) -> Floats:
        return rows()[:, index].astype(np.float64)

    units = list(zip(names, map(_unit, entries["VARUNIT"]), strict=True))
    named = [(name + place, unit) for place in places for name, unit in units]
    return [
        (label, TimedChannel(name, unit, time, partial(column, index), f"{label}: {name}"))
        for index, (name, unit) in enumerate(named)
    ]


def _entries(header: Path) -> list[Entries]:
    """The group's own, and then each axis's. Tables of statistics follow them, from ULOADS."""
    _, *parts = _KEYWORD.split(decode(read_text(header).partition(b"\nULOADS")[0]))
    sections: list[Entries] = [{}]
    for key, text in zip(parts[::2], parts[1::2], strict=True):
        if key == "AXISLAB":
            sections.append({})
        section = sections[-1 if key.startswith(("AXI", "MIN", "STEP")) else 0]
        section[key] = [(quoted or bare).strip() for quoted, bare in _WORD.findall(text)]
    if parts and not parts[-1].endswith(("\n", "\r")) and parts[-2] == "STEP":
        raise ValueError  # cut within the time step
    unscaled = {"VARSCALE": 1, "VAROFFSET": 0, "HEADREC": 0}
    if any(float(each) != unscaled[key] for key in unscaled for each in sections[0].get(key, ())):
        raise InputError(f"{header} has scaled data, which is not read. Export the run as text.")
    return sections


def _values(axis: Entries, count: int) -> Floats:
    if "AXIVAL" in axis:
        return np.array(axis["AXIVAL"], dtype=np.float64).reshape(count)
    return single(float(axis["MIN"][0])) + single(float(axis["STEP"][0])) * np.arange(count)


def _stations(axis: Entries, count: int) -> list[str]:
    unit = _unit(axis.get("AXIUNIT", ["N"])[0]).strip("-")
    return axis.get("AXITICK") or [f"{at + 0.0:g} {unit}".strip() for at in _values(axis, count)]


def _unit(dimensions: str) -> str:
    """FL is N-m, and L/TT is m/s^2."""
    if not re.fullmatch(r"[FLTAPMNQI/1]+", dimensions):
        return dimensions
    powers = re.sub(r"(.)\1+", lambda run: f"{run[1]}^{len(run[0])}", dimensions)
    text = re.sub(r"(?<=[A-Z])(?=[A-Z])", "-", powers)
    return "".join(_UNITS.get(letter, letter) for letter in text)


def _rows(
    data: Path, entries: Entries, steps: int, width: int
) -> tuple[int, Callable[[], NDArray[Any]]]:
    """The number of steps, and [step, channel] on request. A run that aborted claims 0 steps."""
    dtype = _TYPES[entries["FORMAT"][0]]
    if entries["ACCESS"] == ["S"]:
        text = read_text(data)
        first = re.match(rb"\s*([^\n]*)", text)
        values = parse_rows(data, text, len(first[1].split()) if first else 0, 1)
        held, rest = divmod(values.size, width)
    else:
        with BinaryFile(data, "Bladed output") as file:
            held, rest = divmod(file.size, width * np.dtype(dtype).itemsize)
        values = None
    if steps and (held, rest) != (steps, 0):
        raise InputError(
            f"{data} is {'truncated' if held < steps else 'too long'}: it has {held:,} whole time "
            f"steps, and its header promises {steps:,}. Run the simulation or copy the run again."
        )
    require_size(data, held, width)

    @cache
    def rows() -> NDArray[Any]:
        if values is not None:
            return values.ravel()[: held * width].reshape(held, width)
        with BinaryFile(data, "Bladed output") as file:
            return file.array(dtype, held * width, f"{held:,} time steps").reshape(held, width)

    return held, rows
