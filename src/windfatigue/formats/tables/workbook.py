"""Excel workbooks. A sheet is spelled out as text, so that it is read like any other table."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import IO, Any

from windfatigue.errors import InputError, listing, suggestion
from windfatigue.formats.tables import table as limits
from windfatigue.formats.tables.delimited import read_delimited
from windfatigue.formats.tables.table import NoTableError, RawTable, ReadRequest

Sheets = dict[str, Iterable[Iterable[Any]]]


def read_workbook(
    stream: IO[bytes], name: str, request: ReadRequest, *, legacy: bool
) -> list[RawTable]:
    """The sheets that hold a table. `legacy` is the format of .xls."""
    texts, dialect = _sheet_texts(stream, name, request, legacy), request.dialect
    tab_separated = replace(request, dialect=dialect.replace(separator="\t"))
    tables: dict[str, RawTable] = {}
    for sheet, text in texts.items():
        label = f"{name}/{sheet}" if dialect.sheet == "*" else name
        try:
            table = read_delimited(iter([text]), label, tab_separated, None)
        except NoTableError:
            if len(texts) == 1:
                raise
            continue
        if len(texts) == 1 or any(dtype.kind in "if" for dtype in table.frame.dtypes):
            tables[sheet] = table
    if not tables:
        raise NoTableError(f"{name} has no sheet with column names above rows of numbers.")
    if len(tables) > 1 and dialect.sheet != "*":
        raise InputError(
            f"{name} has tables on several sheets: {listing(tables)}. "
            "Set reading.sheet to one of them, or to '*' for all."
        )
    return list(tables.values())


def _sheet_texts(
    stream: IO[bytes], name: str, request: ReadRequest, legacy: bool
) -> dict[str, str]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it does not keep.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _xls_sheets(stream) if legacy else _xlsx_sheets(stream)
            if (wanted := request.dialect.sheet) not in (None, "*"):
                if wanted not in sheets:
                    raise InputError(
                        f"{name} has no sheet '{wanted}' (reading.sheet). "
                        + suggestion(str(wanted), sheets)
                    )
                sheets = {wanted: sheets[wanted]}
            return {sheet: _as_text(sheets[sheet], name, request.allowance) for sheet in sheets}
    except (InputError, MemoryError):
        raise
    # Both libraries raise whatever their parsing happens to run into.
    except Exception as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged or have a "
            "password. Save it again as .xlsx or CSV."
        ) from None


def _xlsx_sheets(stream: IO[bytes]) -> Sheets:
    from openpyxl import load_workbook

    sheets: Sheets = {}
    book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        # Some programs write a wrong extent, at which openpyxl would stop.
        sheet.reset_dimensions()
        sheets[sheet.title] = sheet.iter_rows(values_only=True)
    return sheets


def _xls_sheets(stream: IO[bytes]) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}


def _as_text(rows: Iterable[Iterable[Any]], name: str, allowance: limits.Allowance) -> str:
    """Tab-separated, with a line for each row, and each row that is not empty of one width.

    Shared strings and cells far apart let a small sheet spell a huge text, so that counts as
    unpacking too.
    """
    lines, width, filled = [], 0, 0
    for number, row in enumerate(rows, 1):
        if number > limits.MOST_SHEET_ROWS:
            raise InputError(
                f"{name} has a sheet of more than {limits.MOST_SHEET_ROWS:,} rows, which is the "
                "limit. Export it as CSV."
            )
        texts = [_cell_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        cells_before = filled * width
        width, filled = max(width, len(texts)), filled + bool(texts)
        limits.require_shape(name, filled, width)
        allowance.spend(name, sum(map(len, texts)) + filled * width - cells_before)
        lines.append(("\t".join(texts), len(texts)))
    return "".join(line + "\t" * (width - cells) + "\n" if cells else "\n" for line, cells in lines)


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the point of a true number is not a thousands mark.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, dt.datetime):
        # Excel keeps days as floats, which drift by milliseconds when a column is filled down.
        nearest = (value + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        return str(nearest if abs(nearest - value) < dt.timedelta(milliseconds=5) else value)
    text = str(value).replace("\r", "")
    return '"' + text.replace('"', '""') + '"' if re.search('["\t\n]', text) else text
