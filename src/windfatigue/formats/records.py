"""The files that a path stands for, and time series from any format that we read."""

import glob
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from windfatigue.errors import InputError, listing
from windfatigue.formats import bladed, flex, hawc2, openfast, tdms
from windfatigue.formats.raw import BinaryFile
from windfatigue.formats.record_file import RecordFile


def absolute(path: Path) -> Path:
    """Without `..`, but with the names of links, which may be those of cases or turbines."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def is_pattern(path: Path) -> bool:
    return not path.exists() and glob.has_magic(str(path))


def matching(path: Path) -> list[Path]:
    """What a pattern matches, or else the path itself.

    The brackets of a folder that exists, such as `Farm [2024]`, are part of its name.
    """
    if not is_pattern(path):
        return [path]
    folder = next((parent for parent in path.parents if parent.exists()), None)
    if folder is None:
        return []
    escaped = Path(glob.escape(str(folder))) / path.relative_to(folder)
    # Path.glob takes no absolute pattern.
    return sorted(map(Path, glob.glob(str(escaped), recursive=True)))  # noqa: PTH207


@dataclass(frozen=True)
class Reader:
    """A simulator's or a logger's format."""

    open: Callable[[Path], RecordFile]
    # The other files that it reads, or looks for, beside this one.
    companions: Callable[[Path], list[Path]] = lambda _: []
    # Matches the stem of a file that belongs to a run, whose stem is the first group.
    side_file: re.Pattern[str] | None = None
    # Its channels have descriptions, and their names alone do not tell them apart.
    describes: bool = False
    simulated: bool = True


# By suffix, in order of preference where one run was written in several formats.
READERS = {
    ".outb": Reader(openfast.open_outb, openfast.companions, openfast.SIDE_FILE),
    ".$pj": Reader(bladed.open_bladed, lambda path: [f for f in bladed.files(path) if f != path]),
    ".int": Reader(flex.open_flex, flex.companions, describes=True),
    ".res": Reader(flex.open_flex, flex.companions, describes=True),
    ".out": Reader(openfast.open_out, openfast.companions, openfast.SIDE_FILE),
    ".sel": Reader(hawc2.open_sel, lambda sel: [hawc2.partner(sel, ".dat")], describes=True),
    ".hdf5": Reader(hawc2.open_gtsdf, describes=True),
    ".h5": Reader(hawc2.open_gtsdf, describes=True),
    ".tdms": Reader(tdms.open_tdms, simulated=False),
}
SIMULATOR_SUFFIXES = tuple(READERS)
TABLE_SUFFIXES = (".parquet", ".csv", ".tsv")
# A table too, but more often a note or a log.
TEXT_SUFFIX = ".txt"
FIELD_SUFFIX = ".bts"
_PREFERRED = {suffix: at for at, suffix in enumerate((*READERS, *TABLE_SUFFIXES, TEXT_SUFFIX))}
_HEAD_BYTES = 2**16
_TIME_HEADER = re.compile(rb'(?im)^(?:.*[\t,;])?[ #"]*(?:time|t)[ _~]*(?:[\[(]\w+[\])]|"?[\t,;])')


def preference(folder: str, name: str) -> int | None:
    """Of a run's files in a folder, the one with the lowest is read. None if it is no record."""
    suffix = name[name.rfind(".") :].lower()
    if suffix == TEXT_SUFFIX and not _plugin(suffix):
        with Path(folder, name).open("rb") as text:
            return _PREFERRED[suffix] if _TIME_HEADER.search(text.read(_HEAD_BYTES)) else None
    if bladed.SUFFIX.fullmatch(suffix):
        run = bladed.files(Path(folder, name))
        # A project without outputs is only an input.
        return _PREFERRED[".$pj"] if run[0].name == name and run[-1].suffix[-1].isdigit() else None
    if suffix in _PREFERRED:
        return _PREFERRED[suffix]
    return 0 if _plugin(suffix) else None


def _plugin(suffix: str) -> Reader | None:
    point = None if suffix in (*TABLE_SUFFIXES, FIELD_SUFFIX) else installed_plugins().get(suffix)
    return Reader(partial(_open_with_plugin, point), simulated=False) if point else None


@cache
def installed_plugins() -> dict[str, Any]:
    """The entry points of readers in users' packages, by suffix. See docs/extending.md."""
    from importlib.metadata import entry_points

    points = entry_points(group="windfatigue.readers")
    return {f".{point.name.lower().lstrip('.')}": point for point in points}


def _open_with_plugin(point: Any, path: Path) -> RecordFile:
    """A package is imported only when one of its files is opened."""
    import pandas as pd

    from windfatigue.formats.tables import table_from_frame
    from windfatigue.formats.tabular_series import record_of_table

    with BinaryFile(path, point.name):  # for its checks of the size
        pass
    try:
        frame = point.load()(path)
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"it returned {type(frame).__name__}, not a DataFrame")
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: the reader {point.value} failed with {type(error).__name__}: {error}. "
            "Check the file, and that reader's package."
        ) from error
    table = table_from_frame(frame, str(path))
    table = replace(table, units={**table.units, **frame.attrs.get("units", {})})
    return replace(record_of_table(table, path, need_time=True), format=point.name)


def main_file(path: Path) -> Path:
    """The file to open for this one, which may be a companion, as a .dat is of its .sel."""
    if bladed.SUFFIX.fullmatch(path.suffix) and path.is_file():
        return next(iter(bladed.files(path)), path)
    if path.suffix.lower() == ".dat" and (sel := hawc2.partner(path, ".sel")).is_file():
        return sel
    return path


def reader_of(path: Path) -> Reader | None:
    suffix = main_file(path).suffix.lower()
    return READERS.get(".$pj" if bladed.SUFFIX.fullmatch(suffix) else suffix) or _plugin(suffix)


def files_of(path: Path) -> list[Path]:
    """A record's file, and those of its companions that exist."""
    main, reader = main_file(path), reader_of(path)
    return [main, *filter(Path.is_file, reader.companions(main) if reader else ())]


def open_record(path: Path, *, need_time: bool = True, keep_extremes: bool = False) -> RecordFile:
    """A file's times and the names of its channels, of which `.read` then decodes some.

    Unless `need_time`, a table without a column of time is given its row numbers as times.
    `keep_extremes` overrules the guess at NaNs in a packed file.
    """
    try:
        path = main_file(path)
        if reader := reader_of(path):
            file = reader.open(path).told_apart()
            return replace(file, lost={}) if keep_extremes else file
        path.stat()
        if path.suffix.lower() in (*TABLE_SUFFIXES, TEXT_SUFFIX):
            from windfatigue.formats.tables import read_table
            from windfatigue.formats.tabular_series import record_of_table

            return record_of_table(read_table(path), path, need_time).told_apart()
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from None
    raise InputError(
        f"{path} is not a record of time series. Give a file that ends in "
        f"{listing(_PREFERRED, 20)}, or a HAWC2 .dat with its .sel."
    )
