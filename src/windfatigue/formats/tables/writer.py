"""Writing a table as CSV or Parquet."""

import gzip
import io
import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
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
    table = to_arrow(frame)
    write_batches(table.schema, [table], path, frame.attrs)


def write_batches(
    schema: pa.Schema, batches: Iterable[pa.Table], path: Path | None, attrs: Mapping[Any, Any]
) -> None:
    """As `write_table`, for a table that comes in batches of rows."""
    require_table_suffix(path)
    suffix = path.suffix.lower() if path else ""
    blocks = _csv_blocks(schema.names, batches, "\t" if suffix == ".tsv" else ",")
    if path is None:
        sys.stdout.flush()
        for block in blocks:
            if hasattr(sys.stdout, "buffer"):
                sys.stdout.buffer.write(block)
            else:
                sys.stdout.write(block.decode())
        sys.stdout.flush()
        return
    with atomic_file(path) as partial, partial.open("wb") as file:
        if suffix in (".parquet", ".pq"):
            if attrs:  # under the key that pandas reads them back from
                schema = schema.with_metadata({"PANDAS_ATTRS": json.dumps(attrs)})
            # Trying a dictionary on measurements takes longer than writing them.
            repetitive = [item.name for item in schema if not pa.types.is_floating(item.type)]
            with pq.ParquetWriter(file, schema, use_dictionary=repetitive) as writer:
                for batch in batches:
                    writer.write_table(batch)
        elif suffix == ".gz":
            # gzip stores a name, which must not be that of the partial file.
            with gzip.GzipFile(path.name, "wb", 6, file, mtime=0) as packed:
                packed.writelines(blocks)
        else:
            file.writelines(blocks)


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    def convert(column: pd.Series) -> Any:
        try:
            return pa.array(column)
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            return pa.array(column.astype("str"))

    return pa.table([convert(column) for _, column in frame.items()], list(map(str, frame.columns)))


def _csv_blocks(headers: list[str], tables: Iterable[pa.Table], separator: str) -> Iterator[bytes]:
    names = list(map(guarded, headers))
    cells = ('"' + n.replace('"', '""') + '"' if _NEEDS_QUOTES.search(n) else n for n in names)
    yield (separator.join(cells) + "\n").encode()
    for batch in (t[at : at + _BATCH_ROWS] for t in tables for at in range(0, len(t), _BATCH_ROWS)):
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


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For JSON, which has no NaN or infinity."""
    known = table.notna() & (table != np.inf)
    return list(table.astype(object).where(known, None).to_dict("records"))
