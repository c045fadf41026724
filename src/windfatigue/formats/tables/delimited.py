"""Delimited text, read block by block so that memory holds the numbers and not the text."""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from windfatigue.errors import InputError, warn
from windfatigue.formats import scratch
from windfatigue.formats.tables import numbers
from windfatigue.formats.tables import table as limits
from windfatigue.formats.tables.header import Header, find_header, spaces_to_tabs
from windfatigue.formats.tables.table import GUARDED, NoTableError, RawTable, ReadRequest
from windfatigue.progress import progress

_SAMPLE_CELLS = 500


def read_delimited(
    blocks: Iterator[str], name: str, request: ReadRequest, longer: Callable[[float], bool] | None
) -> RawTable:
    """`longer` tells whether the file has more than so many lines, without parsing it."""
    first = next(blocks, "")
    header = find_header(first, name, request.dialect.separator)
    parser = _Parser(name, header, request)
    parser.add("".join(first.split("\n", header.lines)[header.lines :]))
    if longer and parser.rows:
        columns = len(parser.chunks)
        most_rows = min(limits.MOST_ROWS, limits.most_cells() // columns)
        # Empty lines may stand between the rows.
        lines_per_row = (parser.line + 1 - header.lines) / parser.rows
        if longer(header.lines + most_rows * lines_per_row):
            limits.require_shape(name, most_rows + 1, columns)
    with progress(f"Rows of {PurePath(name).name}", None) as advance:
        told = 0
        for block in blocks:
            parser.add(block)
            advance(parser.rows - told)
            told = parser.rows
    frame = parser.frame()
    units = {column: unit for column, unit in header.units.items() if column in frame}
    return RawTable(name, frame, units, header.comments)


class _Parser:
    """Collects each column's chunks: floats where Arrow could parse a block, else text.

    A column is read as text until its first values show whether it is numeric.
    """

    def __init__(self, name: str, header: Header, request: ReadRequest) -> None:
        self.name, self.header, self.request = name, header, request
        self.decimal: str | None = request.dialect.decimal
        self.separator = header.delimiter
        self.chunks: dict[str, list[Any]] = {column: [] for column in header.names}
        self.undecided = [column for column in header.names if not request.as_text(column)]
        self.numeric: list[str] = []
        # The decimal marks that the columns' first values prove.
        self.marks: set[str] = set()
        self.floats: dict[str, bytearray] = defaultdict(bytearray)
        self.rows, self.line = 0, header.lines

    def add(self, block: str) -> None:
        if self.header.separator == " ":
            block = spaces_to_tabs(block)
        elif f'{self.separator} "' in block[:4096]:
            block = re.sub(rf'("[^"]*")|(?<={re.escape(self.separator)}) +', r"\1", block)
        if block.strip():
            table = self._typed(block) or self._text(block)
            if len(table):
                self._learn(table)
                self._store_floats()
                self.rows += len(table)
                limits.require_shape(self.name, self.rows, len(self.chunks))
                for column, chunks in self.chunks.items():
                    chunks.append(scratch.kept(table[column].combine_chunks()))
        self.line += block.count("\n")

    def _store_floats(self) -> None:
        """Move the last block's floats to buffers that grow in place, and leave empty chunks.

        Joining all chunks at the end would hold every number twice, unless they are on disk.
        """
        for column in () if scratch.current() else self.numeric:
            chunks = self.chunks[column]
            if chunks and chunks[-1].type == pa.float64():
                floats = self._floats(column, self.rows - len(chunks[-1]))
                floats += chunks[-1].to_numpy(zero_copy_only=False).data
                chunks[-1] = pa.nulls(len(chunks[-1]))

    def _floats(self, column: str, rows: int) -> bytearray:
        floats = self.floats[column]
        floats += bytes(8 * rows - len(floats))
        return floats

    def _arrow(self, block: str, mark: str | None = None) -> pa.Table:
        """All columns as text or, given the decimal mark, the wanted ones in their types."""
        data = block.encode()
        types = dict.fromkeys(self.header.names, pa.string())
        types |= dict.fromkeys(self.numeric if mark else (), pa.float64())
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=len(data) + 1, column_names=self.header.names
            ),
            arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=list(self.chunks) if mark else self.header.names,
                null_values=list(numbers.MISSING),
                decimal_point="," if mark == "comma" else ".",
            ),
        )

    def _typed(self, block: str) -> pa.Table | None:
        """The quick way, for a block of plain numbers with nothing between its rows."""
        usual = {"point"} if self.header.separator in ", " else set()
        mark = self.decimal or numbers.only_mark(self.marks or usual)
        if not (self.numeric and mark) or _has_open_quote(block):
            return None
        try:
            table = self._arrow(block, mark)
        except pa.ArrowInvalid:
            return None
        return table if len(data_rows(table, self.header)) == len(table) else None

    def _text(self, block: str) -> pa.Table:
        try:
            table = None if _has_open_quote(block) else self._arrow(block)
        except pa.ArrowInvalid:
            table = None
        if table is None:
            table = ragged_rows(block, self.header, self.name, self.line)
        return data_rows(table, self.header)

    def _learn(self, table: pa.Table) -> None:
        """Decide, for each column that has its first values here, whether it is numeric."""
        for column in list(self.undecided):
            filled = pc.invert(pc.is_in(table[column], pa.array(numbers.MISSING)))
            cells = numbers.Cells(table[column].filter(filled)[:_SAMPLE_CELLS])
            if cells.missing.all():
                continue
            self.undecided.remove(column)
            if cells.is_numeric:
                self.marks |= cells.marks
                if self.request.skip(column) and len(self.chunks) > 1:
                    del self.chunks[column]
                else:
                    self.numeric.append(column)

    def frame(self) -> pd.DataFrame:
        if not self.rows:
            raise NoTableError(f"{self.name} has a header and no rows of data. Export it again.")
        last_chunks = (chunks[-1] for chunks in self.chunks.values())
        if footer := footer_length(last_chunks, self.rows, self.name):
            self.rows -= footer
            for chunks in self.chunks.values():
                chunks[-1] = chunks[-1][:-footer]
        columns = {}
        for column in list(self.chunks):
            values = self._column(column, self.chunks.pop(column))
            if not (re.fullmatch(r"column \d+", column) and pd.isna(values).all()):
                columns[column] = scratch.kept(values) if values.dtype != "str" else values
        return pd.DataFrame(columns, copy=False)

    def _column(self, column: str, chunks: list[Any]) -> Any:
        if column in self.undecided:
            return np.full(self.rows, np.nan)
        if column not in self.numeric:
            return _text_column(chunks, booleans=not self.request.as_text(column))
        where = f"{self.name}, column '{column}'"
        cells = {at: numbers.Cells(c) for at, c in enumerate(chunks) if c.type == pa.string()}
        own = {mark for part in cells.values() for mark in part.marks}
        marks = own or self.marks or self._unproven_marks(cells.values())
        decimal = self.decimal or numbers.only_mark(marks)
        values = np.frombuffer(self._floats(column, self.rows))
        del self.floats[column]
        faults: list[tuple[int, int, str]] = []
        row = 0
        for at, chunk in enumerate(scratch.paged(chunks)):
            if at in cells:
                values[row : row + len(chunk)] = cells[at].values(decimal, where, row)
                faults += filter(None, [cells[at].unreadable(row)])
            elif chunk.type == pa.float64():
                values[row : row + len(chunk)] = chunk.to_numpy(zero_copy_only=False)
            row += len(chunk)
        if faults:
            numbers.warn_of_unreadable(where, sum(fault[0] for fault in faults), *faults[0][1:])
        values = numbers.without_infinities(values, where)
        whole = pc.all(pc.match_substring_regex(chunks[0], r"^\s*-?\d{1,15}\s*$")).as_py()
        if whole and (np.abs(values) < 2**53).all() and (values == np.rint(values)).all():
            return values.astype(np.int64)
        return values

    def _unproven_marks(self, cells: Iterable[numbers.Cells]) -> set[str]:
        """1.234 is a decimal unless semicolons suggest a European spreadsheet; 1,234 is unclear."""
        commas = any(pc.any(pc.match_substring(part.text, ",")).as_py() for part in cells)
        return set() if commas or self.separator == ";" else {"point"}


def _text_column(chunks: list[Any], *, booleans: bool) -> Any:
    """Arrow strings as one trimmed column; with `booleans`, true and false become those."""
    if booleans and chunks[0][0].as_py().strip().lower() in ("true", "false"):
        lower = pc.ascii_lower(pc.utf8_trim_whitespace(pa.chunked_array(chunks)))
        if pc.all(pc.is_in(lower, pa.array(["true", "false"]))).as_py():
            return pc.equal(lower, "true").to_numpy()
    return pd.array(pa.chunked_array([scratch.kept(_plain(each)) for each in chunks]), dtype="str")


def _plain(chunk: Any) -> Any:
    text = pc.utf8_trim_whitespace(chunk)
    if pc.any(pc.starts_with(text, "'")).as_py():
        text = pc.replace_substring_regex(text, GUARDED, r"\1")
    if pc.any(pc.invert(pc.string_is_ascii(text))).as_py():
        text = pa.array([unicodedata.normalize("NFC", cell) for cell in text.to_pylist()])
    if pc.any(empty := pc.equal(text, "")).as_py():
        text = pc.if_else(empty, None, text)
    return text.cast(pa.large_string())


def _has_open_quote(block: str) -> bool:
    return '"' in block and block.count('"') % 2 == 1


_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?|count):?", re.IGNORECASE
)
_FOOTER_ROWS = 6


def ragged_rows(block: str, header: Header, name: str, lines_before: int) -> pa.Table:
    """Split a block with rows of another width. This is slow, but can name the faulty line."""
    width = len(header.names)
    reader = csv.reader(io.StringIO(block), delimiter=header.delimiter, strict=True)
    rows, line = [], lines_before + 1
    try:
        for cells in reader:
            filled = [cell.strip() for cell in cells if cell.strip()]
            if len(cells) >= width and not "".join(cells[width:]).strip():
                rows.append(cells[:width])
            elif not filled or filled[0].startswith(("#", "```", "//")):
                pass
            elif _is_remark(filled):
                warn(f"{name}, line {line}: '{filled[0][:40]}' is not data and was skipped.")
            else:
                raise InputError(
                    f"{name}, line {line} has {len(cells)} cell{'s' * (len(cells) > 1)}, and the "
                    f"header has {width}. If the file was cut short, export it again; if a cell "
                    "holds the separator, put it in quotes."
                )
            line = lines_before + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quote is opened and not closed. Close or remove it."
        ) from None
    columns = list(zip(*rows, strict=True)) or [()] * width
    return pa.table([pa.array(cells, pa.string()) for cells in columns], header.names)


def data_rows(table: pa.Table, header: Header) -> pa.Table:
    """Without empty rows, comments padded with separators, and repetitions of the header.

    The table may lack some of the header's columns.
    """
    present = set(table.column_names)
    for cells in [[""] * len(header.names), *header.rows]:
        unwanted = None
        for position, (column, cell) in enumerate(zip(header.names, cells, strict=True)):
            if column not in present:
                continue
            match = _equal_to(table[column], cell, or_comment=position == 0)
            unwanted = match if unwanted is None else pc.and_(unwanted, match)
            if not pc.any(unwanted).as_py():
                break
        else:
            table = table.filter(pc.invert(unwanted))
    return table


def footer_length(last_chunks: Iterable[Any], rows: int, name: str) -> int:
    """How many of the last rows are totals or remarks, which a spreadsheet pads to full width."""
    tail = (chunk[-_FOOTER_ROWS - 1 :].to_pylist() for chunk in last_chunks)
    last_rows = [
        [text for cell in row if cell is not None and (text := str(cell).strip())]
        for row in zip(*tail, strict=True)
    ]
    footer = list(takewhile(lambda filled: filled and _is_remark(filled), last_rows[::-1]))
    # Cases that are all called `min`, `mean` and `max` are data.
    if not footer or len(footer) >= min(rows, _FOOTER_ROWS + 1):
        return 0
    warn(f"{name}: '{footer[-1][0][:40]}' below the data was left out.")
    return len(footer)


def _equal_to(values: Any, cell: str, *, or_comment: bool) -> Any:
    if values.type != pa.string():
        return pc.and_(pc.is_null(values), not cell)
    match = pc.equal(pc.utf8_trim(values, " \t#"), cell)
    return pc.or_(match, pc.starts_with(values, "# ")) if or_comment and not cell else match


def _is_remark(filled: list[str]) -> bool:
    """A sentence or a total, as opposed to what is left of a row that was cut short."""
    is_sentence = len(filled) == 1 and re.search(r"[^\W\d_]{3}:? \w+ ?\w", filled[0])
    return bool(is_sentence or _SUMMARY.fullmatch(filled[0]))
