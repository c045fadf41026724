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
from windfatigue.formats.record_file import RecordFile, Sensor, is_alias
from windfatigue.formats.records import (
    FIELD_SUFFIX,
    READERS,
    SIMULATOR_SUFFIXES,
    TABLE_SUFFIXES,
    TEXT_SUFFIX,
    is_pattern,
    matching,
    open_record,
    preference,
    reader_of,
)
from windfatigue.workspace import DATASET_FILE

_SUFFIXES = SIMULATOR_SUFFIXES + TABLE_SUFFIXES
# What schedulers, and our own campaigns, leave beside the outputs.
_NOT_OUTPUTS = re.compile(r"(slurm-.*|nohup)\.out|cases\.(csv|tsv|parquet)", re.IGNORECASE)
# Seconds. Rows further apart are statistics of periods, as in SCADA.
_SERIES_STEP = 10.0
_HEAD_BYTES = 2**20
# So many files vote on what the sensors of a folder are.
_VOTERS = 7


def is_there(path: Path) -> bool:
    return path.exists() or is_pattern(path)


def identify(paths: Sequence[Path]) -> Literal["dataset", "records", "tables"]:
    """What these files, folders or patterns hold. The first of them decides.

    "records" are time series or wind fields, and "tables" have a row for each period or case.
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
    return "records" if any(map(_holds_records, matching(paths[0])[:1])) else "tables"


def name_of(paths: Sequence[Path]) -> str:
    """For messages."""
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"


def _holds_records(path: Path) -> bool:
    if path.is_dir():
        files = list(_candidates(path))
        return any(map(reader_of, files)) or any(map(_is_time_series, files[:3]))
    if path.suffix.lower() in (*TABLE_SUFFIXES, TEXT_SUFFIX) and not reader_of(path):
        return _is_time_series(path)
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


def find_outputs(source: Path, ignore: Path | None = None) -> list[Path]:
    """The records in a folder and below it, one for each run, in order of their paths."""
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    if not source.is_dir():
        return [source]
    files = [
        path
        for path in _candidates(source)
        if not (ignore and path.name == ignore.name and path.samefile(ignore))
    ]
    if any(map(reader_of, files)):
        files = [path for path in files if reader_of(path) or _is_time_series(path)]
    if not files:
        raise InputError(
            f"{source} holds no simulation outputs. Name a folder with files that end in "
            f"{listing(_SUFFIXES)}."
        )
    return files


def expand(arguments: Iterable[str | Path]) -> list[Path]:
    """The records that these files, folders and patterns stand for."""
    files: list[Path] = []
    for argument in arguments:
        if not (found := [path for path in matching(Path(argument)) if path.exists()]):
            raise InputError(f"No file or folder matches {argument}. Check the path.")
        for path in found:
            files += find_outputs(path)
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
            if not any(owner and owner[1] in runs for owner in owners):
                yield Path(parent, min(formats)[1])


def _is_time_series(path: Path) -> bool:
    """Judged on the table's first rows, since it may be years of SCADA."""
    try:
        content = _head(path)
    except (ValueError, OSError, StopIteration):
        return False
    with TemporaryDirectory() as folder, collected_warnings():
        head = Path(folder, path.name)
        head.write_bytes(content)
        try:
            steps = np.diff(open_record(head).time)
        except ValueError:
            return False
    return bool(np.median(steps[steps > 0]) <= _SERIES_STEP)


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
