"""Telling the rows of data from what stands between and below them in a text table."""

import csv
import io
import re
from collections.abc import Iterable
from itertools import takewhile
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from windfatigue.errors import InputError, warn
from windfatigue.formats.tables.header import Header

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
