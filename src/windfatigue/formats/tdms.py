"""National Instruments' TDMS files, through npTDMS."""

import logging
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from windfatigue.errors import InputError
from windfatigue.formats.clocks import TimedChannel, on_one_clock
from windfatigue.formats.raw import BinaryFile
from windfatigue.formats.record_file import TIME_NAME, Floats, RecordFile, require_size
from windfatigue.formats.units import convert

_BIG_ENDIAN = 1 << 6
_NO_TIME = np.empty(0)


def open_tdms(path: Path) -> RecordFile:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError(
            f"{path} is a TDMS file, which needs npTDMS. Run: pip install 'windfatigue[tdms]'"
        ) from None

    size = _require_whole(path)
    # Given a stream, npTDMS does not trust an index beside the file, which may be stale.
    with path.open("rb") as stream, _strictly(path):
        groups = TdmsFile.read_metadata(stream).groups()
        lengths = [len(channel) for group in groups for channel in group.channels()]
        require_size(path, max(lengths, default=0), len(lengths))
        if sum(lengths) > size:
            raise ValueError("it claims more samples than it holds")
        stream.seek(0)
        groups = TdmsFile.read(stream).groups()
        uses = Counter(channel.name for group in groups for channel in group.channels())
        timed = [each for group in groups for each in _timed(group)]
        origin = min((start for _, _, start, _ in timed if start is not None), default=None)
        channels, shifted = [], {}
        for channel, time, start, values in timed:
            shift = 0.0 if start is None else float((start - origin) / np.timedelta64(1, "s"))
            if (key := (id(time), shift)) not in shifted:
                shifted[key] = time + shift
            name, unit = _label(channel)
            name = f"{channel.group_name}/{name}" if uses[channel.name] > 1 else name
            decode = partial(values.astype, np.float64)
            channels.append(TimedChannel(name, unit, shifted[key], decode))
        moment = None if origin is None else origin.item().replace(tzinfo=UTC)
    if not any(len(channel.time) for channel in channels):
        raise InputError(
            f"{path} has no channel of numbers with times. Give its channels the property "
            "wf_increment, or give their group a channel named Time."
        )
    return replace(on_one_clock(path, "TDMS", channels), origin=moment)


def _require_whole(path: Path) -> int:
    """Its size. npTDMS reads what it can of a file that is cut, and says little."""
    with BinaryFile(path, "TDMS file") as file:
        while file.left:
            tag, flags, lengths = file.numbers("4sI4x16s")
            if tag != b"TDSm":
                raise file.invalid("a segment does not begin with TDSm")
            length, described = struct.unpack(">2Q" if flags & _BIG_ENDIAN else "<2Q", lengths)
            if length == 2**64 - 1 or described > length:
                raise file.invalid("its last segment was not closed, as when a logger is cut off")
            file.take(length, "segments")
    return file.size


@contextmanager
def _strictly(path: Path) -> Iterator[None]:
    """What npTDMS only logs, such as a scale that it cannot apply, is a fault too."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and "decoding string" not in record.getMessage():
            raise ValueError(record.getMessage())
        return False

    from nptdms.log import log_manager

    log_manager.console_handler.addFilter(refuse)
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # It raises plain Exception, among many others.
        raise InputError(
            f"{path} is not a valid TDMS file: {str(error)[:200] or type(error).__name__}. "
            "Copy or export it again."
        ) from None
    finally:
        log_manager.console_handler.removeFilter(refuse)


def _label(channel: Any) -> tuple[str, str | None]:
    from windfatigue.formats.tables import split_unit

    name, unit = split_unit(channel.name)
    stated = channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription")
    return name, str(stated) if stated else unit


def _timed(group: Any) -> Iterator[tuple[Any, Floats, Any, Any]]:
    """Each channel with its seconds, their origin and its values. A channel of time comes first."""
    channels, time, start = group.channels(), _NO_TIME, None
    waveforms = any("wf_increment" in channel.properties for channel in channels)
    for channel in channels:
        name, unit = _label(channel)
        name = name if waveforms or not name.casefold().endswith("time") else "time"
        named = TIME_NAME.fullmatch(name) if len(name) > 1 or unit == "s" else None
        if len(channel) and channel.dtype.kind == "M":
            start = channel[0].astype("datetime64[us]")
            time = (channel[:] - start) / np.timedelta64(1, "s")
        elif len(channel) and named and channel.dtype.kind in "fiu":
            time = convert(channel[:].astype(np.float64), unit or named["unit"] or "s", "s")
        else:
            continue
        channels.remove(channel)
        break
    even = cache(lambda offset, step, count: offset + step * np.arange(count, dtype=np.float64))
    for channel in channels:
        values, about = channel[:], channel.properties
        is_numeric = values.dtype.kind in "fiub"
        if is_numeric and len(values) == len(time):
            yield channel, time, start, values
        elif is_numeric and about.get("wf_increment"):
            own = even(about.get("wf_start_offset", 0.0), about["wf_increment"], len(values))
            began = np.datetime64(about.get("wf_start_time", "NaT"), "us")
            # LabVIEW writes its epoch, 1904, for relative time.
            yield channel, own, began if began > np.datetime64("1905") else None, values
        else:
            yield channel, _NO_TIME, None, values
