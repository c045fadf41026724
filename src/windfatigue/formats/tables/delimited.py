"""Delimited text, read block by block so that memory holds the numbers and not the file."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from windfatigue.errors import InputError, warn
from windfatigue.formats.tables import limits, numbers
from windfatigue.formats.tables.header import TEXT_GUARD, Header, find_header, spaces_to_tabs
from windfatigue.formats.tables.table import Dialect, NoTableError, RawTable, Selection

_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?|count):?", re.IGNORECASE
)
_MOST_SUMMARY_ROWS = 6


def read_delimited(
    blocks: Iterator[str], name: str, dialect: Dialect, selection: Selection
) -> RawTable:
    first = next(blocks, "")
    header = find_header(first, name, dialect.separator)
    body = "".join(first.split("\n", header.lines)[header.lines :])
    parser = _Parser(name, header, dialect, selection)
    for block in chain([body], blocks):
        parser.add(block)
    frame = parser.frame()
    units = {column: unit for column, unit in header.units.items() if column in frame}
    return RawTable(name, frame, units, header.comments)


class _Parser:
    """Collects each column's chunks: floats where Arrow could parse a block, else text.

    The first block is always text. It shows which columns are numeric, and the decimal mark.
    """

    def __init__(self, name: str, header: Header, dialect: Dialect, selection: Selection) -> None:
        self.name, self.header, self.selection = name, header, selection
        self.decimal: str | None = dialect.decimal
        self.separator = "\t" if header.separator == " " else header.separator
        self.chunks: dict[str, list[Any]] = {column: [] for column in header.names}
        self.plain: list[str] = []
        self.plain_mark = "point"
        self.rows, self.line = 0, header.lines

    def add(self, block: str) -> None:
        if self.header.separator == " ":
            block = spaces_to_tabs(block)
        elif f'{self.separator} "' in block[:4096]:
            block = re.sub(rf'("[^"]*")|(?<={re.escape(self.separator)}) +', r"\1", block)
        if block.strip():
            table = self._typed(block) or self._text(block)
            if len(table):
                if not self.rows:
                    self._learn(table)
                self.rows += len(table)
                limits.require_shape(self.name, self.rows, len(self.chunks))
                for column, chunks in self.chunks.items():
                    chunks.append(table[column].combine_chunks())
        self.line += block.count("\n")

    def _arrow(self, block: str, plain: Iterable[str] = ()) -> pa.Table:
        data = block.encode()
        types = dict.fromkeys(self.chunks, pa.string()) | dict.fromkeys(plain, pa.float64())
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=len(data) + 1, column_names=self.header.names
            ),
            arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=list(self.chunks),
                null_values=list(numbers.MISSING),
                decimal_point="," if self.plain_mark == "comma" else ".",
            ),
        )

    def _typed(self, block: str) -> pa.Table | None:
        if not self.plain or _has_open_quote(block):
            return None
        try:
            table = self._arrow(block, self.plain)
        except pa.ArrowInvalid:
            return None
        return self._data_rows(table)

    def _text(self, block: str) -> pa.Table:
        try:
            table = None if _has_open_quote(block) else self._arrow(block)
        except pa.ArrowInvalid:
            table = None
        return self._data_rows(self._ragged(block) if table is None else table)

    def _ragged(self, block: str) -> pa.Table:
        """The slow way, for a block with rows of another width. It can name the faulty line."""
        width = len(self.header.names)
        reader = csv.reader(io.StringIO(block), delimiter=self.separator, strict=True)
        rows, line = [], self.line + 1
        try:
            for cells in reader:
                filled = [cell.strip() for cell in cells if cell.strip()]
                if len(cells) >= width and not "".join(cells[width:]).strip():
                    rows.append(cells[:width])
                elif not filled or filled[0].startswith(("#", "```", "//")):
                    pass
                elif _is_remark(filled):
                    warn(
                        f"{self.name}, line {line}: '{filled[0][:40]}' is not data and was skipped."
                    )
                else:
                    raise InputError(
                        f"{self.name}, line {line} has {len(cells)} cells, and the header has "
                        f"{width}. If the file was cut short, export it again; if a cell holds "
                        "the separator, put it in quotes."
                    )
                line = self.line + reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{self.name}, line {line}: a quote is opened and not closed. Close or remove it."
            ) from None
        columns = dict(zip(self.header.names, zip(*rows, strict=True), strict=False))
        return pa.table(
            {name: pa.array(columns.get(name, ()), pa.string()) for name in self.chunks}
        )

    def _data_rows(self, table: pa.Table) -> pa.Table:
        """Without empty rows, comments and repetitions of the header."""

        def rows_like(cells: dict[str, str]) -> Any:
            same = None
            for column, cell in cells.items():
                values = table[column]
                if values.type == pa.string():
                    match = pc.equal(pc.utf8_trim(values, " \t#"), cell)
                else:
                    match = pc.and_(pc.is_null(values), not cell)
                same = match if same is None else pc.and_(same, match)
                if not pc.any(same).as_py():
                    break
            return same

        # A row with values only in skipped columns is still a row.
        complete = len(self.chunks) == len(self.header.names)
        empty = [[""] * len(self.header.names)] if complete or self._has_text() else []
        for cells in [*empty, *self.header.rows]:
            by_name = dict(zip(self.header.names, cells, strict=True))
            unwanted = rows_like({column: by_name[column] for column in self.chunks})
            if pc.any(unwanted).as_py():
                table = table.filter(pc.invert(unwanted))
        return table

    def _has_text(self) -> bool:
        return len(self.plain) < len(self.chunks)

    def _learn(self, table: pa.Table) -> None:
        marks: set[str] = set()
        numeric = []
        for column in self.header.names:
            if self.selection.as_text(column):
                continue
            cells = numbers.Cells(table[column].slice(0, 500))
            if not cells.is_numeric:
                continue
            marks |= cells.marks
            if self.selection.skip(column) and len(self.chunks) > 1:
                del self.chunks[column]
            elif not cells.missing.all():
                numeric.append(column)
        if mark := self.decimal or numbers.only_mark(marks or self._usual_marks()):
            self.plain, self.plain_mark = numeric, mark
        self.marks = marks

    def _usual_marks(self) -> set[str]:
        """Where commas separate the cells, they are not the decimal mark."""
        return {"point"} if self.header.separator in ", " else set()

    def frame(self) -> pd.DataFrame:
        self._drop_summary()
        if not self.rows:
            raise NoTableError(f"{self.name} has a header and no rows of data. Export it again.")
        columns = {}
        for column in list(self.chunks):
            values = self._column(column, self.chunks.pop(column))
            if not (re.fullmatch(r"column \d+", column) and pd.isna(values).all()):
                columns[column] = values
            if self.rows > 100_000:
                pa.default_memory_pool().release_unused()
        return pd.DataFrame(columns, copy=False)

    def _drop_summary(self) -> None:
        """Totals under the data are labelled in the first column, or in the first one of text."""
        texts = [
            c for c, chunks in self.chunks.items() if chunks and chunks[-1].type == pa.string()
        ]
        labelled = list(dict.fromkeys([*texts[:1], *[c for c in texts if c not in self.plain][:1]]))
        for column in labelled:
            cells = [cell.strip() for cell in self.chunks[column][-1][-50:].to_pylist()]
            flags = [_SUMMARY.fullmatch(cell) is not None for cell in cells]
            count = sum(flags)
            if 0 < count <= _MOST_SUMMARY_ROWS and count < len(cells) and all(flags[-count:]):
                warn(f"{self.name}: the summary below the data ('{cells[-count]}') was left out.")
                self.rows -= count
                for chunks in self.chunks.values():
                    chunks[-1] = chunks[-1][:-count]
                return

    def _column(self, column: str, chunks: list[Any]) -> Any:
        if self.selection.as_text(column):
            return _text_column(chunks)
        # The sample spares a long column of stamps or names the tests for numbers.
        if column not in self.plain and not numbers.Cells(chunks[0][:500]).is_numeric:
            return _text_column(chunks, booleans=True)
        where = f"{self.name}, column '{column}'"
        cells = {at: numbers.Cells(c) for at, c in enumerate(chunks) if c.type == pa.string()}
        if column not in self.plain and not all(part.is_numeric for part in cells.values()):
            return _text_column(chunks, booleans=True)
        own = {mark for part in cells.values() for mark in part.marks}
        unproven = self._usual_marks() or self._unproven_marks(cells.values())
        decimal = self.decimal or numbers.only_mark(own or self.marks or unproven)
        values = np.empty(self.rows)
        faults, row = [], 0
        for at, chunk in enumerate(chunks):
            if at in cells:
                values[row : row + len(chunk)] = cells[at].values(decimal, where, row)
                faults += filter(None, [cells[at].unreadable(row)])
            else:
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


def _has_open_quote(block: str) -> bool:
    return '"' in block and block.count('"') % 2 == 1


def _is_remark(filled: list[str]) -> bool:
    """A sentence or a total, as opposed to what is left of a row that was cut short."""
    is_sentence = len(filled) == 1 and len(re.findall(r"[^\W\d_]{3,}", filled[0])) > 1
    return (is_sentence and " " in filled[0]) or _SUMMARY.fullmatch(filled[0]) is not None


def _text_column(chunks: list[Any], *, booleans: bool = False) -> Any:
    text = pc.utf8_trim_whitespace(pa.chunked_array(chunks))
    if booleans and text[0].as_py().lower() in ("true", "false"):
        lower = pc.ascii_lower(text)
        if pc.all(pc.is_in(lower, pa.array(["true", "false"]))).as_py():
            return pc.equal(lower, "true").to_numpy()
    if pc.any(pc.starts_with(text, "'")).as_py():
        text = pc.replace_substring_regex(text, TEXT_GUARD, r"\1")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        import unicodedata

        text = pa.array([unicodedata.normalize("NFC", cell) for cell in text.to_pylist()])
    if pc.any(empty := pc.equal(text, "")).as_py():
        text = pc.if_else(empty, None, text)
    return pd.array(text.cast(pa.large_string()), dtype="str")
