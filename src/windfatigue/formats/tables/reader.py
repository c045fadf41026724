"""Telling a file's format by its first bytes, and opening gzip and zip files."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, cast

import pyarrow as pa

from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.tables import limits
from windfatigue.formats.tables.delimited import read_delimited
from windfatigue.formats.tables.encoding import text_blocks
from windfatigue.formats.tables.parquet import read_parquet
from windfatigue.formats.tables.table import Dialect, NoTableError, RawTable, Selection
from windfatigue.formats.tables.workbook import read_workbook

_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq", ".zip"}
_NOT_DATA = re.compile(r"(readme|licen[cs]e|notice|changelog)\b|[.~]", re.IGNORECASE)
_MOST_NESTED = 2


def is_table_file(path: PurePath) -> bool:
    """Whether a file in a folder is worth opening, by its name: not hidden, nor a README."""
    suffix = PurePath(path.name.lower().removesuffix(".gz")).suffix
    return suffix in _SUFFIXES and not _NOT_DATA.match(path.name)


def _none(header: str) -> bool:
    return False


def read_table(
    path: Path,
    dialect: Dialect | None = None,
    *,
    as_text: Callable[[str], bool] = _none,
    skip: Callable[[str], bool] = _none,
) -> RawTable:
    """The one table in a file.

    Columns whose header passes `as_text` are not parsed, so that a case `007` keeps its zeros.
    Numeric columns whose header passes `skip` are left out. Dates stay text: see `parse_times`.
    """
    tables = list(read_tables(path, dialect, as_text=as_text, skip=skip))
    if len(tables) > 1:
        names = listing(PurePath(table.name).name for table in tables)
        raise InputError(f"{path} holds several tables ({names}). Give a file with one.")
    return tables[0]


def read_tables(
    path: Path,
    dialect: Dialect | None = None,
    *,
    as_text: Callable[[str], bool] = _none,
    skip: Callable[[str], bool] = _none,
) -> Iterator[RawTable]:
    """Each table in a file, of which an archive or a workbook may have several."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "is not a file" if path.exists() else None
        raise InputError(f"{path} {cause or 'does not exist'}. Name a table's file.")
    limits.require_size(str(path), path.stat().st_size)
    try:
        with path.open("rb") as stream:
            yield from _tables(stream, str(path), dialect or Dialect(), Selection(as_text, skip), 0)
    except PermissionError:
        raise InputError(
            f"{path} may not be read. Check its permissions, and close any program that locks it."
        ) from None
    except (
        OSError,
        EOFError,
        UnicodeError,
        zlib.error,
        zipfile.BadZipFile,
        pa.ArrowException,
    ) as e:
        raise InputError(
            f"{path} is damaged or was cut short ({str(e).strip()}). Copy or export it again."
        ) from None


def _tables(
    stream: IO[bytes], name: str, dialect: Dialect, selection: Selection, depth: int
) -> Iterator[RawTable]:
    start = stream.read(8)
    stream.seek(0)
    if start.startswith(b"PAR1"):
        yield read_parquet(_seekable(stream, depth), name, dialect, selection)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        yield from read_workbook(stream, name, dialect, selection, legacy=True)
    elif not start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        yield read_delimited(text_blocks(stream, name, dialect.encoding), name, dialect, selection)
    elif depth > _MOST_NESTED:
        raise InputError(f"{name} is an archive inside several others. Unpack it first.")
    elif start.startswith(b"PK"):
        yield from _zip_tables(_seekable(stream, depth), name, dialect, selection, depth)
    else:
        unpacked = _gunzipped(_seekable(stream, depth), name)
        yield from _tables(unpacked, name, dialect, selection, depth + 1)


def _seekable(stream: IO[bytes], depth: int) -> IO[bytes]:
    """Seeking inside an archive unpacks it again from its start, so take it into memory."""
    return io.BytesIO(stream.read()) if depth else stream


def _gunzipped(stream: IO[bytes], name: str) -> IO[bytes]:
    """The size that gzip records wraps at 4 GiB and may lie, so the content is measured first."""
    packed = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    content = gzip.GzipFile(fileobj=stream)
    while content.read(2**22):
        limits.require_size(name, content.tell(), min(packed, stream.tell()))
    content.seek(0)
    return cast(IO[bytes], content)


def _zip_tables(
    stream: IO[bytes], name: str, dialect: Dialect, selection: Selection, depth: int
) -> Iterator[RawTable]:
    packed = stream.seek(0, io.SEEK_END)
    archive = zipfile.ZipFile(stream)
    members = sorted(archive.infolist(), key=lambda member: member.filename)
    if len(members) > limits.MAX_MEMBERS:
        raise InputError(f"{name} holds more than {limits.MAX_MEMBERS:,} files. Unpack it first.")
    # zipfile never yields more than the size that a member declares.
    size = sum(member.file_size for member in members)
    if "xl/workbook.xml" in archive.namelist():
        limits.require_size(name, size, packed, limits.MAX_WORKBOOK_BYTES)
        yield from read_workbook(stream, name, dialect, selection, legacy=False)
        return
    limits.require_size(name, size, packed)
    members = [m for m in members if not m.is_dir() and is_table_file(PurePosixPath(m.filename))]
    found = False
    for member in members:
        label = f"{name}/{member.filename}"
        try:
            content = archive.open(member)
        except RuntimeError:
            raise InputError(
                f"{label} has a password or an unusual compression. Unpack it first."
            ) from None
        try:
            yield from _tables(content, label, dialect, selection, depth + 1)
            found = True
        except NoTableError as error:
            if len(members) == 1:
                raise
            warn(f"Skipped: {error}")
    if not found:
        raise NoTableError(f"{name} holds no CSV, TSV, .xlsx or Parquet table. Save it as one.")
