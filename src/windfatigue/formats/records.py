"""Time series from any format that we read, chosen by the file's suffix."""

from collections.abc import Callable, Iterable
from pathlib import Path

from windfatigue.errors import InputError, listing
from windfatigue.formats import hawc2, openfast
from windfatigue.formats.record_file import Record, RecordFile

__all__ = ["SIMULATOR_SUFFIXES", "TABLE_SUFFIXES", "Record", "open_record", "read_record"]

_SIMULATOR_READERS: dict[str, Callable[[Path], RecordFile]] = {
    ".outb": openfast.open_outb,
    ".out": openfast.open_out,
    ".sel": hawc2.open_sel,
    ".hdf5": hawc2.open_gtsdf,
    ".h5": hawc2.open_gtsdf,
}
# In order of preference, where one run was written in several formats.
SIMULATOR_SUFFIXES = tuple(_SIMULATOR_READERS)
TABLE_SUFFIXES = (".parquet", ".csv", ".tsv")


def open_record(path: Path, *, need_time: bool = True) -> RecordFile:
    """A file's times and the names of its channels, of which `.read` then decodes some.

    Unless `need_time`, a table without a column of time is given its row numbers as times.
    """
    suffix = path.suffix.lower()
    if suffix == ".dat" and hawc2.partner(path, ".sel").is_file():
        path, suffix = hawc2.partner(path, ".sel"), ".sel"
    try:
        if suffix in _SIMULATOR_READERS:
            return _SIMULATOR_READERS[suffix](path)
        path.stat()
        if suffix in (*TABLE_SUFFIXES, ".txt"):
            from windfatigue.formats.tabular_series import open_table

            return open_table(path, need_time)
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from None
    raise InputError(
        f"{path} is not a record of time series. Give a file that ends in "
        f"{listing(SIMULATOR_SUFFIXES + TABLE_SUFFIXES)}, or a HAWC2 .dat with its .sel."
    )


def read_record(path: Path, channels: Iterable[str] | None = None) -> Record:
    """These channels, found in any case and kept under the names asked for; by default all."""
    return open_record(Path(path)).read(channels)
