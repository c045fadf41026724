"""Tables as people save them: delimited text, gzip, zip, Excel and Parquet."""

from windfatigue.formats.tables.header import split_unit
from windfatigue.formats.tables.numbers import parse_numbers
from windfatigue.formats.tables.reader import (
    is_table_file,
    read_table,
    read_tables,
    table_files,
    table_from_frame,
)
from windfatigue.formats.tables.table import Dialect, NoTableError, RawTable
from windfatigue.formats.tables.times import AmbiguousDatesError, parse_times
from windfatigue.formats.tables.writer import require_table_suffix, write_table

__all__ = [
    "AmbiguousDatesError",
    "Dialect",
    "NoTableError",
    "RawTable",
    "is_table_file",
    "parse_numbers",
    "parse_times",
    "read_table",
    "read_tables",
    "require_table_suffix",
    "split_unit",
    "table_files",
    "table_from_frame",
    "write_table",
]
