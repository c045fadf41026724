"""Telling a table's format by its first bytes, and opening Parquet, archives and frames."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, TypeVar, cast

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from windfatigue.errors import InputError, is_full_disk, listing, warn
from windfatigue.formats.scratch import kept
from windfatigue.formats.tables import numbers
from windfatigue.formats.tables import table as limits
from windfatigue.formats.tables.delimited import read_delimited
from windfatigue.formats.tables.encoding import has_more_lines, text_blocks
from windfatigue.formats.tables.header import distinct_names, units_in
from windfatigue.formats.tables.table import Dialect, NoTableError, RawTable, ReadRequest
from windfatigue.formats.tables.workbook import read_workbook

AnyPath = TypeVar("AnyPath", bound=PurePath)

_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat"),
    *(".xlsx", ".xlsm", ".xls", ".parquet", ".pq", ".zip"),
}
# Such files may well hold rows, which the user would miss.
_UNREAD_SUFFIXES = {
    *(".xlsb", ".ods", ".numbers", ".mdb", ".accdb", ".dbf", ".feather", ".asc", ".prn"),
    *(".gz", ".bz2", ".xz", ".zst", ".7z", ".rar", ".tar", ".tgz"),
}
_DAMAGE = (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_NOT_DATA = re.compile(r"(readme|licen[cs]e|notice|changelog)\b|[.~]", re.IGNORECASE)


def is_table_file(path: PurePath) -> bool:
    """Whether a file in a folder is worth opening, by its name: not hidden, nor a README."""
    suffix = PurePath(path.name.lower().removesuffix(".gz")).suffix
    return suffix in _SUFFIXES and not _NOT_DATA.match(path.name)


def table_files(paths: Iterable[AnyPath], place: object) -> list[AnyPath]:
    """Those that `is_table_file`, with a warning of tables in formats that are not read."""
    found, unread = [], []
    for path in paths:
        if is_table_file(path):
            found.append(path)
        elif path.suffix.lower() in _UNREAD_SUFFIXES and not _NOT_DATA.match(path.name):
            unread.append(path.name)
    if unread:
        warn(
            f"{place}: {listing(unread, most=3)} not read. Unpack any that holds rows, or save it "
            "as .csv, .xlsx or .parquet."
        )
    return found


def read_table(
    path: Path, dialect: Dialect | None = None, *, as_text: Callable[[str], bool] = lambda _: False
) -> RawTable:
    tables = list(read_tables(path, dialect, as_text=as_text))
    if len(tables) > 1:
        names = listing(PurePath(table.name).name for table in tables)
        raise InputError(f"{path} holds several tables ({names}). Give a file with one.")
    return tables[0]


def read_tables(
    path: Path,
    dialect: Dialect | None = None,
    *,
    as_text: Callable[[str], bool] = lambda _: False,
    skip: Callable[[str], bool] = lambda _: False,
) -> Iterator[RawTable]:
    """Each table in a file, of which an archive or a workbook may have several.

    Columns whose header passes `as_text` are not parsed, so that a case `007` keeps its zeros.
    Numeric columns whose header passes `skip` are left out. Dates stay text: see `parse_times`.
    """
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "is not a file" if path.exists() else None
        raise InputError(f"{path} {cause or 'does not exist'}. Name a table's file.")
    size = path.stat().st_size
    limits.require_size(str(path), size)
    request = ReadRequest(dialect or Dialect(), as_text, skip, limits.Allowance(size))
    try:
        with path.open("rb") as stream:
            yield from _tables(stream, size, str(path), request, 0)
    except PermissionError:
        raise InputError(
            f"{path} may not be read. Check its permissions, and close any program that locks it."
        ) from None
    except MemoryError:
        raise InputError(
            f"{path} does not fit in the memory that is free. Export fewer columns or a shorter "
            "time, or use a machine with more memory."
        ) from None
    except (*_DAMAGE, pa.ArrowException) as error:
        if is_full_disk(error):
            raise
        raise InputError(
            f"{path} is damaged or was cut short ({str(error).strip()}). Copy or export it again."
        ) from None


def _tables(
    stream: IO[bytes], size: int, name: str, request: ReadRequest, depth: int
) -> Iterator[RawTable]:
    """`size` is the stream's length, and `depth` the number of archives around it."""
    start = stream.read(8)
    stream.seek(0)
    if start.startswith(b"PAR1"):
        yield read_parquet(_seekable(stream, depth), name, request)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        limits.require_size(name, size, limits.MOST_WORKBOOK_BYTES)
        yield from read_workbook(stream, name, request, legacy=True)
    elif not start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        blocks = text_blocks(stream, name, request.dialect)
        longer = partial(has_more_lines, stream, size)
        try:
            yield read_delimited(blocks, name, request, longer)
        except NoTableError:
            # Unlike a folder's notes, it cannot be passed over: its rows would be missed.
            if name.lower().endswith((".parquet", ".pq")):
                raise EOFError("it does not begin as Parquet does") from None
            raise
    elif depth >= limits.MOST_NESTED_ARCHIVES:
        raise InputError(f"{name} is an archive inside several others. Unpack it first.")
    elif start.startswith(b"PK"):
        yield from _unzipped(_seekable(stream, depth), name, request, depth)
    else:
        yield from _tables(*_gunzipped(stream, name, request.allowance), name, request, depth + 1)


def _gunzipped(stream: IO[bytes], name: str, allowance: limits.Allowance) -> tuple[IO[bytes], int]:
    """The size that gzip records wraps at 4 GiB and may lie, so the content is measured."""
    content = gzip.GzipFile(fileobj=stream, mode="rb")
    while size := len(content.read(2**22)):
        allowance.spend(name, size)
    length = content.tell()
    content.seek(0)
    return cast(IO[bytes], content), length


def _unzipped(stream: IO[bytes], name: str, request: ReadRequest, depth: int) -> Iterator[RawTable]:
    archive = zipfile.ZipFile(stream)
    members = sorted(archive.infolist(), key=lambda member: member.filename)
    if len(members) > limits.MOST_MEMBERS:
        raise InputError(f"{name} holds over {limits.MOST_MEMBERS:,} files. Unpack it first.")
    # zipfile never yields more than the size that a member declares.
    size = sum(member.file_size for member in members)
    request.allowance.spend(name, size)
    if "xl/workbook.xml" in archive.namelist():
        limits.require_size(name, size, limits.MOST_WORKBOOK_BYTES)
        yield from read_workbook(stream, name, request, legacy=False)
        return
    files = dict.fromkeys(PurePosixPath(each.filename) for each in members if not each.is_dir())
    tables = set(table_files(files, name))
    members = [each for each in members if PurePosixPath(each.filename) in tables]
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
            yield from _tables(content, member.file_size, label, request, depth + 1)
            found = True
        except NoTableError as error:
            if len(members) == 1:
                raise
            warn(f"Skipped: {error}")
    if not found:
        raise NoTableError(f"{name} holds no CSV, TSV, .xlsx or Parquet table. Save it as one.")


def _seekable(stream: IO[bytes], depth: int) -> IO[bytes]:
    """Seeking inside an archive unpacks it again from its start, so take it into memory."""
    return io.BytesIO(stream.read()) if depth else stream


def table_from_frame(frame: pd.DataFrame, name: str) -> RawTable:
    """A named or datetime index becomes columns. The frame is neither changed nor copied."""
    limits.require_shape(name, *frame.shape)
    if not len(frame):
        raise NoTableError(f"{name} has no rows. Give at least one.")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("timestamp")
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    labels = frame.columns.tolist()
    names = distinct_names(
        " ".join(map(str, label)) if isinstance(label, tuple) else label for label in labels
    )
    if names != labels:
        frame = frame.set_axis(names, axis=1)
    return RawTable(name, frame, units_in(names))


def read_parquet(source: Any, name: str, request: ReadRequest) -> RawTable:
    about = pq.read_metadata(source)
    limits.require_shape(name, about.num_rows, about.num_columns)
    # Arrow goes by what each row group declares, which the file's total need not agree with.
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    limits.require_shape(name, sum(group.num_rows for group in groups), about.num_columns)
    limits.require_size(name, sum(group.total_byte_size for group in groups))
    # Text is kept as its distinct values, until it is known how much it is when spelled out.
    texts = [at for at, leaf in enumerate(about.schema) if leaf.physical_type == "BYTE_ARRAY"]
    file = pq.ParquetFile(source, metadata=about, read_dictionary=texts)
    if not about.num_rows:
        raise NoTableError(f"{name} has a header and no rows of data. Export it again.")
    fields = list(file.schema_arrow)
    headers = distinct_names(_header(field.name) for field in fields)
    columns, text_bytes = {}, 0
    # A column at a time, so that no more than one is in memory twice.
    for position, (field, header) in enumerate(zip(fields, headers, strict=True)):
        kind = field.type
        numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind)
        unnamed_index = field.name.startswith("__index_level_")
        as_text = request.as_text(header)
        if numeric and (unnamed_index or (request.skip(header) and not as_text)):
            continue
        namesakes = [other.name for other in fields[:position]].count(field.name)
        values = file.read([field.name], use_threads=False).column(namesakes)
        text_bytes += _spelled_size(values)
        limits.require_size(name, text_bytes)
        where = f"{name}, column '{header}'"
        columns[header] = kept(_column(values, where, request.dialect, as_text))
    frame = pd.DataFrame(columns, index=pd.RangeIndex(about.num_rows), copy=False)
    return RawTable(name, frame, units_in(columns))


def _spelled_size(values: Any) -> int:
    """The bytes that a column of distinct texts and their indices stands for."""
    if not pa.types.is_dictionary(values.type) or pa.types.is_primitive(values.type.value_type):
        return 0
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in values.chunks)
    return sum(pc.sum(each).as_py() or 0 for each in lengths)


def _header(field: str) -> str:
    if field.startswith("__index_level_"):
        return ""
    # pandas stores the levels of a column's name as the text of a tuple.
    if re.fullmatch(r"\('[^']*'(, '[^']*')+\)", field):
        return " ".join(re.findall("'([^']*)'", field))
    return field


def _column(values: Any, where: str, dialect: Dialect, as_text: bool) -> Any:
    if pa.types.is_dictionary(values.type):
        is_text = pa.types.is_string(values.type.value_type)
        values = values.cast(pa.large_string() if is_text else values.type.value_type)
    kind = values.type
    if pa.types.is_decimal(kind) or pa.types.is_float16(kind) or pa.types.is_null(kind):
        values = values.cast(kind := pa.float64())
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        return numbers.without_infinities(values.to_numpy(), where)
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    if is_text and not as_text and numbers.Cells(values[:500]).is_numeric:
        parsed = numbers.parse_numbers(values.combine_chunks(), where, dialect.decimal)
        if parsed is not None:
            return parsed
    return values.to_pandas(date_as_object=False).array
