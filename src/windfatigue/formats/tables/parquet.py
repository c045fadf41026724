"""Parquet files, with a stored pandas index as ordinary columns."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from windfatigue.formats.tables import limits, numbers
from windfatigue.formats.tables.header import distinct_names, units_in
from windfatigue.formats.tables.table import Dialect, NoTableError, RawTable, ReadRequest


def read_parquet(source: Any, name: str, request: ReadRequest) -> RawTable:
    about = pq.read_metadata(source)
    _require_limits(about, name)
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
        columns[header] = _column(values, f"{name}, column '{header}'", request.dialect, as_text)
    frame = pd.DataFrame(columns, index=pd.RangeIndex(about.num_rows), copy=False)
    return RawTable(name, frame, units_in(columns))


def _require_limits(about: Any, name: str) -> None:
    """Arrow goes by what each row group declares, which the file's total need not agree with."""
    limits.require_shape(name, about.num_rows, about.num_columns)
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    limits.require_shape(name, sum(group.num_rows for group in groups), about.num_columns)
    limits.require_size(name, sum(group.total_byte_size for group in groups))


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
