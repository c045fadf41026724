"""The DELs of many files, with no dataset. It imports little, so that it starts quickly."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from windfatigue.cluster import Cluster, available_cores
from windfatigue.errors import InputError, listing, warn
from windfatigue.fatigue import batch
from windfatigue.fatigue.counting import Method, Residue
from windfatigue.fatigue.equivalent_load import damage_equivalent_load, is_plain
from windfatigue.formats.record_file import Floats, Sensor
from windfatigue.formats.records import files_of
from windfatigue.formats.units import in_unit, standard_unit
from windfatigue.ingestion.simulations.derived import Derived, directions_of
from windfatigue.ingestion.simulations.runs import open_run
from windfatigue.ingestion.simulations.window import TEN_MINUTES, Window, cut
from windfatigue.ingestion.sources import cause_of, refuse_or_skip, usual_sensors
from windfatigue.progress import progress

# Records this close in length count as equally long.
_NEARLY = 0.99
# One file takes less time than handing it to a worker.
_FILES_PER_TASK = 32
# A worker is worth starting for this many bytes of binary files. Text is far slower to read.
_BYTES_PER_WORKER = 2**27
_TEXT_FACTOR = 8
# Files are counted together up to this many samples, since NumPy's calls cost more than their work.
_SAMPLES_AT_ONCE = 2**17


@dataclass(frozen=True)
class Request:
    """Exponents by channel, the window as for `cut`, and `damage_equivalent_load`'s options."""

    channels: Mapping[str, Sequence[float]]
    neq: float | None = None
    transient: float | None = None
    duration: float | None = None
    method: Method = "exact"
    residue: Residue | None = None
    ultimate_load: float | None = None
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    despike: bool = False
    keep_extremes: bool = False
    derived: Mapping[str, Derived] = field(default_factory=dict)


class ChannelDel(NamedTuple):
    channel: str
    m: float
    neq: float
    value: float
    unit: str | None
    # In degrees, for a rose.
    direction: int | None = None


class FileLoads(NamedTuple):
    path: Path
    duration: float
    loads: list[ChannelDel]
    notes: list[str]


def loads_of_files(
    paths: Sequence[Path], request: Request, *, skip_bad: bool = False
) -> list[FileLoads]:
    """In the order of `paths`, with each channel in one unit throughout.

    A rose gives each of its directions and, under its own name at the end, the worst of them.
    """
    sensors, names = usual_sensors(paths, request.channels)
    roses = {name: directions_of(request.derived, name) for name in request.channels}
    asked, channels = request.channels, dict[str, Sequence[float]]()
    for name, exponents in asked.items():
        for each in roses[name] or [names[name]]:
            channels[each] = list(dict.fromkeys([*channels.get(each, ()), *exponents]))
    request = replace(request, channels=channels, sensors=sensors)
    # Processes, since the many small steps for each file hold the GIL.
    cluster = Cluster(_workers_for(paths), quick_start=True)
    size = min(_FILES_PER_TASK, math.ceil(len(paths) / cluster.workers))
    batches = (paths[at : at + size] for at in range(0, len(paths), size))
    done: dict[Path, FileLoads | str] = {}
    with cluster, progress("Counting cycles", len(paths)) as advance:
        for outcome in cluster.map(_count_batch, batches, request):
            done.update(zip(outcome.item, outcome.result(), strict=True))
            advance(len(outcome.item))
    if request.duration is None:
        done |= _check_lengths([f for f in done.values() if not isinstance(f, str)], request)
    results = [done[path] for path in paths]
    refuse_or_skip([item for item in results if isinstance(item, str)], len(paths), skip_bad)
    files = [item for item in results if not isinstance(item, str)]
    for file in files:
        for note in file.notes:
            warn(note)
    _reconcile_units(files, request)
    for name, degrees in roses.items():
        for file in {file.path: file for file in files if degrees}.values():
            file.loads[:] = [
                load._replace(direction=degrees.get(load.channel, load.direction))
                for load in file.loads
            ]
            for m in asked[name]:
                own = (load for load in file.loads if load.channel in degrees and load.m == m)
                file.loads.append(max(own, key=lambda load: load.value)._replace(channel=name))
    return files


def _workers_for(paths: Sequence[Path]) -> int:
    """Judged on the size of one file, as runs are much alike."""
    path = paths[len(paths) // 2]
    size = sum(file.stat().st_size for file in files_of(path) if file.is_file())
    if path.suffix.lower() in (".out", ".csv", ".tsv", ".txt"):
        size *= _TEXT_FACTOR
    return max(1, min(available_cores(), len(paths), size * len(paths) // _BYTES_PER_WORKER))


def _count_batch(paths: Sequence[Path], request: Request) -> list[FileLoads | str]:
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise it returns
    # each file's memory to the system, and must fetch it again page by page.
    np.empty(2**24, np.uint8)
    done: dict[Path, FileLoads | str] = {}
    waiting: list[_Signals] = []
    plain = is_plain(request.method, request.residue, request.ultimate_load)
    for path in paths:
        try:
            waiting.append(_read(path, request))
            # Only a count that cannot fail is shared.
            if not plain or sum(len(v) for own in waiting for v in own.values) > _SAMPLES_AT_ONCE:
                ready, waiting = waiting, []
                done |= _count(ready, request)
        except InputError as error:
            done[path] = cause_of(path, error)
    done |= _count(waiting, request) if waiting else {}
    return [done[path] for path in paths]


class _Signals(NamedTuple):
    """A file, and the samples and equivalent cycles of each channel that is asked for."""

    path: Path
    window: Window
    values: Sequence[Floats]
    neqs: Sequence[float]


def _read(path: Path, request: Request) -> _Signals:
    timed = request.neq is None or request.transient is not None or request.duration is not None
    how = {"need_time": timed, "keep_extremes": request.keep_extremes}
    file = open_run(path, request.channels, request.sensors, request.derived, **how)
    window = cut(file, list(request.channels), request.transient, request.duration)
    window = window.screened(file, request.channels, request.despike)
    times, signals = zip(*map(window.signal, request.channels), strict=True)
    # Seven digits are what a time step in single precision has.
    neqs = [request.neq or request.duration or float(f"{t[-1] - t[0]:.7g}") for t in times]
    return _Signals(path, window, signals, neqs)


def _count(files: Sequence[_Signals], request: Request) -> dict[Path, FileLoads]:
    signals = [values for file in files for values in file.values]
    neqs = [neq for file in files for neq in file.neqs]
    exponents = list(request.channels.values()) * len(files)
    method, residue, limit = request.method, request.residue, request.ultimate_load
    if is_plain(method, residue, limit):
        dels = iter(batch.equivalent_loads(signals, exponents, neqs))
    else:
        count = partial(damage_equivalent_load, method=method, residue=residue, ultimate_load=limit)
        dels = (np.ravel(each).tolist() for each in map(count, signals, exponents, neqs))
    done = {}
    for path, window, _, own in files:
        loads = [
            ChannelDel(channel, m, neq, value, window.unit(channel))
            for (channel, ms), neq in zip(request.channels.items(), own, strict=True)
            for m, value in zip(ms, next(dels), strict=True)
        ]
        done[path] = FileLoads(path, window.record.duration, loads, window.notes)
    return done


def _check_lengths(files: list[FileLoads], request: Request) -> dict[Path, str]:
    """A short run's DEL is too low for a given Neq. Neq by duration shows it for what it is."""
    longest = max((file.duration for file in files), default=0.0)
    short = sorted(file for file in files if file.duration < _NEARLY * longest)
    aborted = [file for file in short if file.duration < _NEARLY * TEN_MINUTES]
    if aborted and request.neq is not None:
        return {
            file.path: f"{file.path} lasts {file.duration:g} s and the longest record "
            f"{longest:g} s, so one --neq cannot suit both. If it aborted, run it again; else "
            "leave out --neq, or give --duration."
            for file in aborted
        }
    if short:
        warn(
            f"Shorter than the longest record, of {longest:g} s, and perhaps aborted: "
            + listing(f"{file.path} ({file.duration:g} s)" for file in short)
            + ". Give --duration to refuse short records."
        )
    elif files and request.neq is not None and longest < _NEARLY * TEN_MINUTES:
        warn(
            f"{listing(sorted(file.path for file in files), 3)}: the DELs are of {longest:g} s, "
            "which is short of ten minutes. Check that no run aborted."
        )
    return {}


def _reconcile_units(files: list[FileLoads], request: Request) -> None:
    for position in range(len(files[0].loads)):
        units = list(dict.fromkeys(filter(None, (file.loads[position].unit for file in files))))
        if len(units) < 2:
            continue
        if request.ultimate_load is not None:
            raise InputError(
                f"The files give {files[0].loads[position].channel} in {listing(units)}, and the "
                "ultimate load has one unit. Run the command for the files of each unit."
            )
        unit = standard_unit(units[0]) or units[0]
        for file in files:
            load = file.loads[position]
            place = f"{file.path}, channel {load.channel}"
            value = in_unit(load.value, load.unit, unit, place, difference=True)
            file.loads[position] = load._replace(value=value, unit=unit)
        warn(f"The files give {load.channel} in {listing(units)}. All its DELs are in {unit}.")
