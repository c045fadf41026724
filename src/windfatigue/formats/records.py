"""The files that a path stands for, and time series from any format that we read."""

import glob
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from windfatigue.errors import InputError, listing
from windfatigue.formats import hawc2, openfast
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
    """A simulator's format."""

    open: Callable[[Path], RecordFile]
    # The other files that it reads, or looks for, beside this one.
    companions: Callable[[Path], list[Path]] = lambda _: []
    # Matches the stem of a file that belongs to a run, whose stem is the first group.
    side_file: re.Pattern[str] | None = None
    # Its channels have descriptions, and their names alone do not tell them apart.
    describes: bool = False


# By suffix, in order of preference where one run was written in several formats.
READERS = {
    ".outb": Reader(openfast.open_outb, openfast.companions, openfast.SIDE_FILE),
    ".out": Reader(openfast.open_out, openfast.companions, openfast.SIDE_FILE),
    ".sel": Reader(hawc2.open_sel, lambda sel: [hawc2.partner(sel, ".dat")], describes=True),
    ".hdf5": Reader(hawc2.open_gtsdf, describes=True),
    ".h5": Reader(hawc2.open_gtsdf, describes=True),
}
SIMULATOR_SUFFIXES = tuple(READERS)
TABLE_SUFFIXES = (".parquet", ".csv", ".tsv")
FIELD_SUFFIX = ".bts"


def main_file(path: Path) -> Path:
    """The file to open for this one, which may be a companion, as a .dat is of its .sel."""
    if path.suffix.lower() not in (*READERS, *TABLE_SUFFIXES):
        for suffix, reader in READERS.items():
            main = hawc2.partner(path, suffix) if path.suffix else path
            if path in reader.companions(main) and main.is_file():
                return main
    return path


def reader_of(path: Path) -> Reader | None:
    return READERS.get(main_file(path).suffix.lower())


def files_of(path: Path) -> list[Path]:
    """A record's file, and those of its companions that exist."""
    main, reader = main_file(path), reader_of(path)
    return [main, *filter(Path.is_file, reader.companions(main) if reader else ())]


def open_record(path: Path, *, need_time: bool = True) -> RecordFile:
    """A file's times and the names of its channels, of which `.read` then decodes some.

    Unless `need_time`, a table without a column of time is given its row numbers as times.
    """
    path = main_file(path)
    suffix = path.suffix.lower()
    try:
        if suffix in READERS:
            return READERS[suffix].open(path)
        path.stat()
        if suffix in (*TABLE_SUFFIXES, ".txt"):
            from windfatigue.formats.tables import read_table
            from windfatigue.formats.tabular_series import record_of_table

            return record_of_table(read_table(path), path, need_time)
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from None
    raise InputError(
        f"{path} is not a record of time series. Give a file that ends in "
        f"{listing(SIMULATOR_SUFFIXES + TABLE_SUFFIXES)}, or a HAWC2 .dat with its .sel."
    )
