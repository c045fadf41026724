"""Writing a table as CSV or Parquet."""

import gzip
import io
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv as arrow_csv

from windfatigue.atomic import atomic_file
from windfatigue.errors import InputError
from windfatigue.formats.tables.table import UNGUARDED
from windfatigue.formats.tables.times import iso_text

_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".parquet", ".pq")
# A header needs quotes around a separator, and where it would pass for a comment or for markup.
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^[#/%<`{\[]|^sep=', re.IGNORECASE)
_BATCH_ROWS = 100_000


def require_table_suffix(path: Path | None) -> None:
    """Refuse a name that `write_table` would, before the work that fills it."""
    if path is not None and not path.name.lower().endswith(_SUFFIXES):
        raise InputError(f"{path} names no format that can be written. End it in .csv or .parquet.")


def write_table(frame: pd.DataFrame, path: Path | None) -> None:
    """Write the columns, not the index, in the format of the suffix; CSV to stdout for None."""
    require_table_suffix(path)
    if path is None:
        sys.stdout.flush()
        for block in _csv_blocks(frame, ","):
            if hasattr(sys.stdout, "buffer"):
                sys.stdout.buffer.write(block)
            else:
                sys.stdout.write(block.decode())
        sys.stdout.flush()
        return
    suffix = path.suffix.lower()
    with atomic_file(path) as partial, partial.open("wb") as file:
        if suffix in (".parquet", ".pq"):
            _write_parquet(frame, file)
        elif suffix == ".gz":
            # gzip stores a name, which must not be that of the partial file.
            with gzip.GzipFile(path.name, "wb", 6, file, mtime=0) as packed:
                packed.writelines(_csv_blocks(frame, ","))
        else:
            file.writelines(_csv_blocks(frame, "\t" if suffix == ".tsv" else ","))


def _write_parquet(frame: pd.DataFrame, file: IO[bytes]) -> None:
    table = to_arrow(frame)
    if frame.attrs:  # under the key that pandas reads them back from
        table = table.replace_schema_metadata({"PANDAS_ATTRS": json.dumps(frame.attrs)})
    # Trying a dictionary on measurements takes longer than writing them.
    repetitive = [item.name for item in table.schema if not pa.types.is_floating(item.type)]
    pq.write_table(table, file, use_dictionary=repetitive)


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    def convert(column: pd.Series) -> Any:
        try:
            return pa.array(column)
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            return pa.array(column.astype("str"))

    return pa.table([convert(column) for _, column in frame.items()], list(map(str, frame.columns)))


def _csv_blocks(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    names = [guarded(str(name)) for name in frame.columns]
    cells = ('"' + n.replace('"', '""') + '"' if _NEEDS_QUOTES.search(n) else n for n in names)
    yield (separator.join(cells) + "\n").encode()
    for start in range(0, len(frame), _BATCH_ROWS):
        batch = to_arrow(frame.iloc[start : start + _BATCH_ROWS])
        batch = pa.table([_spelled(column) for column in batch.columns], names)
        try:
            yield _csv_rows(batch, separator, "none")
        except pa.ArrowInvalid:
            yield _csv_rows(batch, separator, "needed")


def guarded(text: str) -> str:
    return re.sub(UNGUARDED, r"'\1", text)


def _csv_rows(batch: pa.Table, separator: str, quoting: str) -> bytes:
    sink = io.BytesIO()
    options = arrow_csv.WriteOptions(
        include_header=False, delimiter=separator, quoting_style=quoting
    )
    arrow_csv.write_csv(batch, sink, options)
    return sink.getvalue()


def _spelled(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        return iso_text(column.to_numpy(), "Z" if column.type.tz else "")
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()])
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return pc.replace_substring_regex(column, UNGUARDED, r"'\1")
    return column
