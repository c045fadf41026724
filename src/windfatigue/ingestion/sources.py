"""What a path holds, and the files that it stands for."""

import io
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np

from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.formats.openfast import SIDE_FILE
from windfatigue.formats.record_file import RecordFile, Sensor, is_alias
from windfatigue.formats.records import (
    FIELD_SUFFIX,
    READERS,
    SIMULATOR_SUFFIXES,
    TABLE_SUFFIXES,
    TEXT_SUFFIX,
    absolute,
    is_pattern,
    main_file,
    matching,
    open_record,
    preference,
    reader_of,
)
from windfatigue.ingestion.side_files import has_failed, is_log, modules_in
from windfatigue.workspace import DATASET_FILE

_SUFFIXES = SIMULATOR_SUFFIXES + TABLE_SUFFIXES
# What our own campaigns leave beside the outputs.
_NOT_OUTPUTS = re.compile(r"cases\.(csv|tsv|parquet)", re.IGNORECASE)
# FAST.Farm writes CASE.T1.outb for each turbine, beside CASE.out and CASE.FarmMD.MD.out.
_FARM_TURBINE = re.compile(r"(.+)\.(W?T\d+)")
_FARM_MOORINGS = re.compile(r"\.FarmMD(\..*)?$")
# Seconds. Rows further apart are statistics of periods, as in SCADA.
_SERIES_STEP = 10.0
_SCADA_STEP = 0.9
_HEAD_BYTES = 2**20
# So many files vote on what the sensors of a folder are.
_VOTERS = 7


def is_there(path: Path) -> bool:
    return path.exists() or is_pattern(path)


def identify(
    paths: Sequence[Path], prefer: Literal["records", "tables"] | None = None
) -> Literal["dataset", "records", "tables"]:
    """What these files, folders or patterns hold. The first decides, or any output.

    "records" are time series or wind fields, and "tables" have a row for each period or case.
    A table of fast rows can be either. Unless one is preferred, it is SCADA if it is no faster
    than a second and has no load.
    """
    if not paths:
        raise InputError("No file was given. Name a file, a folder or a pattern such as *.csv.")
    for path in paths:
        if not is_there(path):
            raise InputError(f"{path} does not exist. Check the path.")
        if (path / DATASET_FILE).is_file():
            if len(paths) > 1:
                raise InputError(f"{path} is a dataset, which is read alone. Leave out the rest.")
            return "dataset"
    files = (file for path in paths for file in matching(path))
    first = any(_holds_records(path, prefer) for path in matching(paths[0])[:1])
    return "records" if first or any(map(_is_output, files)) else "tables"


def name_of(paths: Sequence[Path]) -> str:
    """For messages."""
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"


def _holds_records(path: Path, prefer: str | None) -> bool:
    def is_record(table: Path) -> bool:
        return prefer != "tables" and _is_time_series(table, or_scada=prefer == "records")

    if path.is_dir():
        files = list(_candidates(path))
        return any(map(_is_output, files)) or any(map(is_record, files[:3]))
    if path.suffix.lower() in (*TABLE_SUFFIXES, TEXT_SUFFIX) and not reader_of(path):
        return is_record(path)
    return path.suffix.lower() == FIELD_SUFFIX or reader_of(path) is not None


def usual_sensors(
    paths: Sequence[Path], asked: Collection[str] = (), earlier: Mapping[str, Sensor] | None = None
) -> tuple[dict[str, Sensor], dict[str, str]]:
    """The described sensors that most files have, under the names that they had in `earlier`.

    The others are matched to them. With them comes the name of each of `asked`, if it is a number.
    """
    voters = paths[:: 1 + len(paths) // _VOTERS]
    if not any(map(is_alias, asked)):
        voters = [path for path in voters if (reader := reader_of(path)) and reader.describes]
    votes: Counter[tuple[str, ...]] = Counter()
    files: dict[tuple[str, ...], RecordFile] = {}
    for path in voters:
        with suppress(InputError), collected_warnings():  # it is reported with the others
            file = open_record(path, need_time=False).matched(earlier or {})
            votes[key := (*file.names, *file.descriptions)] += 1
            files.setdefault(key, file)
    if not files:
        return {}, {name: name for name in asked}
    file = files[votes.most_common(1)[0][0]]
    sensors = {name: Sensor(file.description(name)) for name in file.channels if file.descriptions}
    return sensors, {name: file.name_of(name) for name in asked}


def find_outputs(sources: Sequence[Path], ignore: Path | None = None) -> list[Path]:
    """As `expand`, but one record for each run, and without files of other kinds."""
    files = list(dict.fromkeys(map(main_file, expand(sources, ignore))))
    is_mixed = any(map(reader_of, files)) and not all(map(Path.is_dir, sources))
    others = dict.fromkeys(p for p in files if is_mixed and not _is_record(p))
    _say("no outputs", list(others))
    runs: dict[Path, list[Path]] = {}
    for path in files:
        if path not in others:
            runs.setdefault(absolute(path).with_suffix(""), []).append(path)
    return [
        min(each, key=lambda p: preference(str(p.parent), p.name) or 0) for each in runs.values()
    ]


def root_of(sources: Sequence[Path]) -> Path:
    """The folder within which the runs of these files, folders and patterns are named."""
    places = ((absolute(source), *absolute(source).parents) for source in sources)
    try:
        return Path(os.path.commonpath([next(filter(Path.is_dir, each)) for each in places]))
    except ValueError:
        raise InputError("The files are on several drives. Put them in one folder.") from None


def farm_turbine(path: Path) -> tuple[str, str | None]:
    """The case and the turbine of an output of FAST.Farm, else the file's stem and None."""
    found = _FARM_TURBINE.fullmatch(path.stem)
    return (found[1], found[2]) if found else (path.stem, None)


def expand(arguments: Iterable[str | Path], ignore: Path | None = None) -> list[Path]:
    """The records that these files, folders and patterns stand for, and those below the folders.

    Logs and a farm's own outputs are passed over, and a module's output is part of its run, unless
    nothing else is given.
    """
    modules_in.cache_clear()
    files: list[Path] = []
    empty: list[Path] = []
    for argument in map(Path, arguments):
        if not (found := [path for path in matching(argument) if path.exists()]):
            raise InputError(f"No file or folder matches {argument}. Check the path.")
        for path in found:
            below = _records_in(path) if path.is_dir() else [path]
            files += (each for each in below if not (ignore and _is_same(each, ignore)))
            empty += [] if below else [path]
    if not files:
        raise InputError(
            f"{listing(empty) or 'What was given'} holds no simulation outputs. Name a folder with "
            f"files that end in {listing(_SUFFIXES, 20)}."
        )
    _say("folders without outputs", empty)
    # A pattern may match several files of one run: Bladed's groups, or a .sel and its .dat.
    if mains := {path: main for path in files if (main := main_file(path)) != path}:
        files = list(dict.fromkeys(mains.get(path, path) for path in files))
    logs = list(filter(is_log, files))
    dotted = [path for path in files if "." in path.stem]
    farms = {
        (path.parent, farm[1]) for path in dotted if (farm := _FARM_TURBINE.fullmatch(path.stem))
    }
    of_farms = [p for p in files if farms and (p.parent, _farm_of(p)) in farms and reader_of(p)]
    sides = {path: side[1] for path in dotted if (side := SIDE_FILE.fullmatch(path.stem))}
    runs = {
        (path.parent, path.stem) for path in files if sides and reader_of(path) and path not in logs
    }
    passed = {*logs, *of_farms, *(path for path in sides if (path.parent, sides[path]) in runs)}
    if not (kept := [path for path in files if path not in passed]):
        return files
    _say("logs", [f"{path}{' (it tells of a failure)' * has_failed(path)}" for path in logs])
    _say("outputs of a whole farm", of_farms)
    return kept


def _say(kind: str, passed: Sequence[object]) -> None:
    if passed:
        warn(f"Passed over, as {kind}: {listing(passed, most=4)}.")


def _farm_of(path: Path) -> str:
    side = SIDE_FILE.fullmatch(stem := _FARM_MOORINGS.sub("", path.stem))
    return side[1] if side else stem


def _is_same(path: Path, other: Path) -> bool:
    return path.name == other.name and other.exists() and path.samefile(other)


def _is_output(path: Path) -> bool:
    return reader_of(path) is not None and not is_log(path)


def _is_record(path: Path) -> bool:
    is_table = path.suffix.lower() in (*TABLE_SUFFIXES, TEXT_SUFFIX)
    return reader_of(path) is not None or (is_table and _is_time_series(path))


def _records_in(folder: Path) -> list[Path]:
    files = list(_candidates(folder))
    if any(map(_is_output, files)):
        return [path for path in files if _is_record(path)]
    return files


def _candidates(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error

    seen: set[str] = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        real = os.path.realpath(parent)
        if real in seen or DATASET_FILE in names:
            folders.clear()
            continue
        seen.add(real)
        runs: dict[str, list[tuple[int, str]]] = {}
        for name in names:
            passed = name.startswith(".") or _NOT_OUTPUTS.fullmatch(name)
            if not passed and (rank := preference(parent, name)) is not None:
                runs.setdefault(name.rpartition(".")[0], []).append((rank, name))
        for stem, formats in sorted(runs.items()):
            owners = (each.side_file.fullmatch(stem) for each in READERS.values() if each.side_file)
            if "." not in stem or not any(owner and owner[1] in runs for owner in owners):
                best, *others = (Path(parent, name) for _, name in sorted(formats))
                yield from (best, others[0]) if others and is_log(best) else [best]


def _is_time_series(path: Path, or_scada: bool = True) -> bool:
    """Judged on the table's first rows, since it may be years of SCADA."""
    try:
        content = _head(path)
    except (ValueError, OSError, StopIteration):
        return False
    with TemporaryDirectory() as folder, collected_warnings():
        head = Path(folder, path.name)
        head.write_bytes(content)
        try:
            steps = np.diff((file := open_record(head)).time)
        except ValueError:
            return False
    step = float(np.median(steps[steps > 0]))
    # Stamps such as 45304.5 or 202401131200 are no seconds.
    is_serial = any(abs(step * 86_400 / period - 1) < 0.015 for period in (1, 60, 300, 600))
    if (is_serial and 30_000 < file.time[0] < 73_000) or 1.9e11 < file.time[0] < 2.1e11:
        return False
    if step < _SCADA_STEP or or_scada:
        return step <= _SERIES_STEP
    from windfatigue.signals.catalogue import load_catalogue

    signals = (load_catalogue().channel(name, file.unit(name)) for name in file.channels)
    return step <= _SERIES_STEP and any(each and each.wohler_exponent for each in signals)


def _head(path: Path) -> bytes:
    """A file of the same format with only the first rows."""
    if path.suffix.lower() != ".parquet":
        with path.open("rb") as text:
            content = text.read(_HEAD_BYTES)
            return content + text.readline(_HEAD_BYTES)
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = io.BytesIO()
    with pq.ParquetFile(path) as file:
        pq.write_table(pa.Table.from_batches([next(file.iter_batches(1000))]), sink)
    return sink.getvalue()


def cause_of(path: Path, error: Exception) -> str:
    """The message of an InputError, made to name the file. Any other error is ours, and raised."""
    if not isinstance(error, InputError):
        raise error
    return str(error) if str(path.with_suffix("")) in str(error) else f"{path}: {error}"


def refuse_or_skip(causes: Sequence[str], files: int, skip: bool | None) -> None:
    """`skip` is None where leaving a file out is not on offer."""
    if not causes:
        return
    if skip and len(causes) < files:
        for cause in causes:
            warn(f"Skipped: {cause}")
        return
    if files == 1:
        raise InputError(causes[0])
    offer = skip is False and len(causes) < files
    raise InputError(
        f"{len(causes):,} of {files:,} files cannot be used:\n"
        + "\n".join(f"  {cause}" for cause in causes)
        + ("\nMend them, or leave them out with --skip-bad." if offer else "")
    )
