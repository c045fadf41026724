"""The outputs of FAST and OpenFAST, binary (.outb) and text (.out)."""

import io
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError
from windfatigue.formats.raw import BinaryFile, decode, parse_rows, read_text
from windfatigue.formats.record_file import Floats, RecordFile, require_size

# The layouts of the NWTC library's WrBinFAST.
_WITH_TIME, _WITHOUT_TIME, _UNCOMPRESSED, _LONG_NAMES = 1, 2, 3, 4
# The ends of a packed channel's range, and a hundredth of it.
_LOWEST, _HIGHEST, _LEAP = -32768, 32767, 655
# NaNs are taken to have spread where this many of the channels that move, and this share, stick.
_NAN_CHANNELS, _NAN_SHARE = 3, 0.5
MOST_HEADER_LINES = 1000
# The modules may each write a file of their own, such as run.MD.out beside run.outb.
SIDE_FILE = re.compile(r"(.+)\.(AD|BD\d?|ED|FEAM|HD|IfW|MAP|MD|RO|SD|SeaSt|SrvD)(\..*)?")
_BRACKETED = re.compile(r"\([^\t]*?\)(?=\s|$|\()|\S+")
_END_TIME = re.compile(rb"^\s*(\d+\.?\d*(?:[eE][+-]?\d+)?)\s+TMax\b", re.MULTILINE | re.IGNORECASE)


def open_outb(path: Path) -> RecordFile:
    with BinaryFile(path, "OpenFAST binary output") as file:
        (layout,) = file.numbers("h")
        if layout not in (_WITH_TIME, _WITHOUT_TIME, _UNCOMPRESSED, _LONG_NAMES):
            raise file.invalid(f"its format id is {layout}, not 1 to 4")
        (width,) = file.numbers("h") if layout == _LONG_NAMES else (10,)
        channels, steps, *timing = file.numbers("2i2d")
        if min(width, channels) < 1 or steps < 0:
            raise file.invalid(f"it claims {channels} channels and {steps} time steps")
        require_size(path, steps, channels)
        compressed = layout != _UNCOMPRESSED
        scales = file.array("<f4", 2 * channels if compressed else 0, "scales")
        file.take(file.numbers("i")[0])  # the description
        names, units, unusable = _labels(file.take(2 * (channels + 1) * width), width)
        ticks = file.array("<i4", steps if layout == _WITH_TIME else 0, "times")
        rows = file.array("<i2" if compressed else "<f8", steps * channels, f"{steps:,} time steps")
    rows = rows.reshape(steps, channels)
    with np.errstate(all="ignore"):
        if layout == _WITH_TIME:
            time = _unpacked_time(ticks, *timing)
        else:
            time = timing[0] + timing[1] * np.arange(steps, dtype=np.float64)
        slopes, offsets = scales.astype(np.float64).reshape(2, -1)
        (unscaled,) = (~np.isfinite(slopes + offsets) | (slopes == 0)).nonzero()
    unusable = {int(at) + 1: "has no valid scale (NaN or zero)" for at in unscaled} | unusable
    lost = _packed_nans(rows, offsets) if compressed else {}

    def column(index: int) -> Floats:
        values = rows[:, index - 1].astype(np.float64)
        if compressed:
            values -= offsets[index - 1]
            values /= slopes[index - 1]
        return values

    def level(index: int) -> float:
        return abs(1 / float(slopes[index - 1])) if compressed else 0.0

    kind = f"OpenFAST binary, id {layout}"
    return RecordFile(path, kind, time, names, units, column, unusable, level=level, lost=lost)


def _unpacked_time(ticks: NDArray[np.int32], slope: float, offset: float) -> Floats:
    """The writer spreads a whole run over only 2¹⁷ ticks, which makes even steps uneven."""
    time = (ticks - offset) / slope
    if len(time) < 2:
        return time
    even = np.linspace(time[0], time[-1], len(time))
    return even if np.abs(even - time).max() * slope <= 1 else time


def _packed_nans(rows: NDArray[np.int16], zeros: Floats) -> dict[int, int]:
    """By channel, the row from which a run that went on with NaNs has no values.

    Sixteen bits have no NaN, so the writer's clipping turns one into the channel's extreme. That
    shows as channels that leap to an end of their range and stay there. In a grid loss some do so
    too, but those drop to zero, packed as `zeros`, or are switches that had been at rest.
    """
    if len(rows) < 3:
        return {}
    moved = rows[-1] != rows[0]
    (stuck,) = (moved & ((rows[-1] == _HIGHEST) | (rows[-1] == _LOWEST))).nonzero()
    if len(stuck) < _NAN_CHANNELS:
        return {}
    lost, natural, moving = {}, 0, int(moved.sum())
    for column in stuck.tolist():
        values = rows[:, column]
        start = int(np.flatnonzero(values != values[-1])[-1]) + 1
        if start < len(rows) - 1 and abs(int(values[start - 1]) - int(values[-1])) > _LEAP:
            lost[column + 1] = start
            natural += abs(values[-1] - zeros[column]) < 2 or (values[:start] == values[0]).all()
    fewest = max(_NAN_CHANNELS, _NAN_SHARE * (moving - natural))
    # Where nothing else moves any more, the run has died, even if some ends are zero.
    dead = len(lost) >= max(_NAN_CHANNELS, moving, natural + 1)
    return lost if dead or len(lost) - natural >= fewest else {}


# The files of one campaign share their labels.
@lru_cache(maxsize=8)
def _labels(text: bytes, width: int) -> tuple[tuple[str, ...], tuple[str, ...], dict[int, str]]:
    cells = tuple(decode(text[at : at + width]).strip(" \0") for at in range(0, len(text), width))
    names, units = cells[: len(cells) // 2], cells[len(cells) // 2 :]
    return names, units, _not_computed(units)


def _not_computed(units: Sequence[str]) -> dict[int, str]:
    return {
        index: "was not computed: its unit is INVALID"
        for index, unit in enumerate(units)
        if "INVALID" in unit.upper()
    }


def open_out(path: Path) -> RecordFile:
    stream = io.BytesIO(read_text(path))
    names: list[str] = []
    for number, raw in enumerate(islice(stream, MOST_HEADER_LINES), start=1):
        line = decode(raw).strip()
        # A description may begin with "Time" as well, but no row of units follows that.
        if names and names[0].casefold() == "time" and line.startswith(("(", "[", "s\t", "s ")):
            first_line = number + 1
            break
        names = line.split()
    else:
        raise InputError(
            f"{path} is not an OpenFAST text output: it has no row of names that begins with "
            "Time, above a row of units. If it is a log, move it out of the way."
        )
    units = _BRACKETED.findall(line)
    if len(units) != len(names):
        raise InputError(
            f"{path}, line {first_line - 1}: there are {len(units)} units for {len(names)} "
            "channels. Run the simulation or copy the file again."
        )
    require_size(path, 0, len(names))
    text = stream.read()
    if (footer := text.find(b"This output file was closed", max(0, len(text) - 200))) >= 0:
        text = text[:footer]
    rows = parse_rows(path, text, len(names), first_line)
    require_size(path, *rows.shape)
    return RecordFile(
        path,
        "OpenFAST text",
        rows[:, 0].copy(),
        tuple(names),
        units,
        lambda index: rows[:, index].copy(),
        _not_computed(units),
    )


def companions(output: Path) -> list[Path]:
    return [output.with_suffix(".fst")]


def planned_end(output: Path) -> float | None:
    """TMax in the input file of the same name beside an output, if there is one."""
    try:
        with output.with_suffix(".fst").open("rb") as file:
            found = _END_TIME.search(file.read(4096))
    except OSError:
        return None
    return float(found[1]) if found else None
