"""What a path holds, and the files that it stands for."""

import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.formats.hawc2 import partner
from windfatigue.formats.paths import matching
from windfatigue.formats.records import SIMULATOR_SUFFIXES, TABLE_SUFFIXES, open_record

FIELD_SUFFIX = ".bts"

_SUFFIXES = SIMULATOR_SUFFIXES + TABLE_SUFFIXES
# What schedulers, and our own campaigns and databases, leave beside the outputs.
_NOT_OUTPUTS = re.compile(r"(slurm-.*|nohup)\.out|cases\.(csv|tsv|parquet)", re.IGNORECASE)
_DATABASE = "dataset.json"
# OpenFAST's modules may each write a file of their own, such as run.MD.out.
_MODULE = re.compile(r"(.+)\.(AD|BD\d?|ED|FEAM|HD|IfW|MAP|MD|RO|SD|SeaSt|SrvD)(\..*)?")
# Seconds. Rows further apart are statistics of periods, as in SCADA.
_SERIES_STEP = 10.0
_HEAD_BYTES = 2**20


def is_simulation_source(path: Path) -> bool:
    """Whether this file is a record of time series or a wind field, or this folder holds one."""
    if path.is_dir():
        files = list(_candidates(path))
        return any(map(_from_simulator, files)) or any(map(_is_time_series, files[:3]))
    suffix = path.suffix.lower()
    if suffix == ".dat":
        return partner(path, ".sel").is_file()
    if suffix in TABLE_SUFFIXES:
        return _is_time_series(path)
    return suffix == FIELD_SUFFIX or _from_simulator(path)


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
    if any(map(_from_simulator, files)):
        files = [path for path in files if _from_simulator(path) or _is_time_series(path)]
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
        found = [path for path in matching(Path(argument)) if path.exists()]
        if not found:
            raise InputError(f"No file or folder matches {argument}. Check the path.")
        for path in found:
            files += find_outputs(path)
    return files


def _from_simulator(path: Path) -> bool:
    return path.suffix.lower() in SIMULATOR_SUFFIXES


def _candidates(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error

    seen: set[str] = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        real = os.path.realpath(parent)
        if real in seen or _DATABASE in names:
            folders.clear()
            continue
        seen.add(real)
        runs: dict[str, list[tuple[int, str]]] = {}
        for name in names:
            stem, dot, ending = name.rpartition(".")
            suffix = dot + ending.lower()
            if suffix in _SUFFIXES and not (name.startswith(".") or _NOT_OUTPUTS.fullmatch(name)):
                runs.setdefault(stem, []).append((_SUFFIXES.index(suffix), name))
        for stem, formats in sorted(runs.items()):
            if not ((module := _MODULE.fullmatch(stem)) and module[1] in runs):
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
