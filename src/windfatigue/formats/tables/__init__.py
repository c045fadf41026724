"""Tables as people save them: delimited text, gzip, zip, Excel and Parquet."""

from windfatigue.formats.tables.header import split_unit
from windfatigue.formats.tables.reader import read_table, table_from_frame
from windfatigue.formats.tables.table import RawTable
from windfatigue.formats.tables.writer import json_rows, write_table

__all__ = ["RawTable", "json_rows", "read_table", "split_unit", "table_from_frame", "write_table"]
