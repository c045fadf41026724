"""The outputs of HAWC2: a .sel file with its .dat, ASCII or binary, and gtsdf (HDF5).

BHawC writes a .sel and a .dat too, with another layout of the .sel.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError
from windfatigue.formats.raw import BinaryFile, decode, parse_rows, read_text
from windfatigue.formats.record_file import Floats, RecordFile, numbered, require_size

_GTSDF = "general time series data format"
# The fixed columns of a channel's line in a .sel file.
_NAME, _UNIT, _DESCRIPTION = slice(12, 43), slice(43, 54), slice(54, None)
_BHAWC_CHANNEL = re.compile(r"(\s*\d+\s)(.*)(\[.*\])\s*")


def partner(path: Path, suffix: str) -> Path:
    """The .dat of a .sel or the reverse, in the same case."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def open_sel(path: Path) -> RecordFile:
    lines = decode(read_text(path)).split("\n")
    bhawc = "bhawc" in lines[0].casefold()
    scans, duration, labels, scales = (_read_bhawc if bhawc else _read_sel)(path, lines)
    require_size(path, scans, len(labels))
    names, units, descriptions = zip(*labels, strict=True)
    columns = _read_dat(path, scans, len(names), binary=scales is not None)
    factors = np.ones(len(names)) if scales is None else scales
    step = duration / scans
    timed = (descriptions if bhawc else names)[0].casefold() == "time"
    with np.errstate(all="ignore"):
        time = (np.arange(scans) + 1.0) * step
        if timed and scales is None:
            time = columns[0].copy()
        elif timed:  # Sixteen bits are too coarse for time, so it only says where the run begins.
            time += np.round(np.mean(columns[0] * factors[0] - time) / step) * step
    skip = int(timed)
    return RecordFile(
        path,
        "BHawC" if bhawc else "HAWC2 ASCII" if scales is None else "HAWC2 binary",
        time,
        numbered(["Time", *names[skip:]]),
        ["s", *units[skip:]],
        lambda index: columns[index - 1 + skip] * factors[index - 1 + skip],
        descriptions=["", *descriptions[skip:]],
        level=lambda index: 0.0 if scales is None else abs(scales[index - 1 + skip]),
    )


def _read_dat(sel: Path, scans: int, channels: int, *, binary: bool) -> NDArray[Any]:
    """[channel, time], unscaled."""
    path = partner(sel, ".dat")
    if not path.is_file():
        raise InputError(f"{sel} has no {path.name} beside it. Copy both files.")
    if not binary:
        rows = parse_rows(path, read_text(path), channels, 1)
        if len(rows) != scans:
            raise InputError(
                f"{path} has {len(rows):,} time steps, and {sel.name} promises {scans:,}: the run "
                "aborted, or the files are of different runs. Run it again."
            )
        return rows.T
    with BinaryFile(path, "HAWC2 binary output") as file:
        # Channels lie one after another, so a wrong length would mix them.
        if file.size >= 2 * (scans + 1) * channels:
            raise file.invalid(f"it holds more than the {scans:,} time steps in {sel.name}")
        return file.array("<i2", scans * channels, f"{scans:,} time steps").reshape(channels, scans)


def _read_bhawc(path: Path, lines: list[str]) -> tuple[int, float, list[tuple[str, ...]], None]:
    """As `_read_sel`. A channel's cells are parted by tabs, or lie under their titles."""
    try:
        at = [line.split()[:1] for line in lines].index(["Scans"])
        scans, count, duration = lines[at + 1].split()[:3]
        column = next(line.index("Label") for line in lines[at:] if "Label" in line)
        labels: list[tuple[str, ...]] = []
        for found in filter(None, map(_BHAWC_CHANNEL.fullmatch, lines[at + 2 :])):
            text, edge = found[2].strip(), column - found.end(1)
            cells = [found[2][:edge], found[2][edge:]]
            if "\t" in text or not cells[0].endswith(" ") or not cells[1].strip():
                cells = text.split("\t") if "\t" in text else re.split(r"\s{2,}", text)
            description = " ".join(" ".join(cells[:-1]).split())
            labels.append((" ".join(cells[-1].split()), found[3], description))
        if min(int(scans), float(duration)) > 0 and 0 < len(labels) == int(count):
            return int(scans), float(duration), labels, None
    except (StopIteration, IndexError, ValueError):
        pass
    raise InputError(
        f"{path} is not a whole BHawC .sel file: its numbers of scans and channels, or its list "
        "of channels, are missing. Run the simulation or copy it again."
    )


def _read_sel(
    path: Path, lines: list[str]
) -> tuple[int, float, list[tuple[str, ...]], Floats | None]:
    """The number of scans, the duration, each channel's name, unit and description, and scales."""
    try:
        at = [line.split()[:1] for line in lines].index(["Scans"])
        cells = lines[at + 1].split()
        scans, count, duration, kind = int(cells[0]), int(cells[1]), float(cells[2]), cells[3]
        channels = lines[at + 5 : at + 5 + count]
        scales = None
        if kind.upper() == "BINARY":
            scales = np.array([float(line) for line in lines[at + 7 + count :][:count]])
        numbers = [int(line[: _NAME.start]) for line in channels]
        labels: list[tuple[str, ...]] = [
            (line[_NAME].strip(), line[_UNIT], " ".join(line[_DESCRIPTION].split()))
            for line in channels
        ]
        if (
            min(scans, count, duration) > 0
            and len(numbers) == count == numbers[-1]
            and (kind.upper() == "ASCII" if scales is None else len(scales) == count)
        ):
            return scans, duration, labels, scales
    except (IndexError, ValueError):
        pass
    raise InputError(
        f"{path} is not a whole HAWC2 .sel file: its numbers of scans and channels, its list "
        "of channels or its scale factors are missing. Run the simulation or copy it again."
    )


@contextmanager
def _hdf5(path: Path) -> Iterator[Any]:
    import h5py

    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise InputError(
                f"{path} is not a whole gtsdf file: {error}. Run the simulation or copy it again."
            ) from None


def open_gtsdf(path: Path) -> RecordFile:
    with _hdf5(path) as file:
        if _text(file.attrs.get("type", "")).casefold() != _GTSDF:
            raise InputError(
                f"{path} is HDF5, but not in HAWC2's general time series data format. "
                "Save the series as CSV or Parquet."
            )
        blocks = [file[f"block{index:04d}"] for index in range(_scalar(file.attrs["no_blocks"]))]
        _, count = blocks[0]["data"].shape
        require_size(path, sum(len(block["data"]) for block in blocks), count)
        for block in blocks:
            _require_stored(block["data"], count)
        time = np.concatenate([_block_time(block) for block in blocks])
        names, units, descriptions = (
            _texts(file, f"attribute_{key}", count) for key in ("names", "units", "descriptions")
        )
        keys = [block.name for block in blocks]
        packed = [b["gains"][:] for b in blocks if "gains" in b and b["data"].dtype.kind in "iu"]
        levels = np.abs(packed).min(axis=0).reshape(count) if packed else np.zeros(count)

    def column(index: int) -> Floats:
        with _hdf5(path) as file:
            return np.concatenate([_block_column(file[key], index - 1) for key in keys])

    return RecordFile(
        path,
        "HAWC2 gtsdf",
        time,
        numbered(["Time", *names]),
        ["s", *units],
        column,
        descriptions=["", *(" ".join(text.split()) for text in descriptions)],
        level=lambda index: levels[index - 1],
    )


def _require_stored(data: Any, channels: int) -> None:
    """HDF5 reads what was never written as zeros."""
    if data.ndim != 2 or data.shape[1] != channels:
        raise ValueError("its blocks have different channels")
    if data.chunks is None:
        whole = data.id.get_storage_size() >= data.nbytes
    else:
        whole = data.id.get_num_chunks() >= np.ceil(np.divide(data.shape, data.chunks)).prod()
    if not whole:
        raise ValueError("it claims more samples than it holds")


def _block_time(block: Any) -> Floats:
    samples = len(block["data"])
    if "time" in block and block["time"].shape != (samples,):
        raise ValueError("its times and samples differ in number")
    ticks = np.asarray(block["time"] if "time" in block else np.arange(samples), dtype=np.float64)
    step, start = block.attrs.get("time_step", 1), block.attrs.get("time_start", 0)
    return ticks * _scalar(step) + _scalar(start)


def _block_column(block: Any, index: int) -> Floats:
    packed = block["data"][:, index]
    values = packed.astype(np.float64)
    if packed.dtype.kind in "iu":
        values[packed == np.iinfo(packed.dtype).max] = np.nan
    if "gains" in block:
        values *= block["gains"][index]
    if "offsets" in block:
        values += block["offsets"][index]
    return values


def _texts(file: Any, key: str, count: int) -> list[str]:
    if key not in file:
        return [""] * count
    if file[key].shape != (count,):
        raise ValueError(f"its {key} do not match its channels")
    return [_text(value) for value in file[key][:]]


def _text(value: Any) -> str:
    value = _scalar(value)
    return (decode(value) if isinstance(value, bytes) else str(value)).strip(" \0")


def _scalar(value: Any) -> Any:
    """HAWC2 writes an attribute as an array of one."""
    return np.asarray(value).item()
