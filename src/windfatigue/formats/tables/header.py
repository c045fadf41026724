"""Finding the separator, the header and the units among the first lines of a text table."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

from windfatigue.errors import InputError, warn
from windfatigue.formats import units as known_units
from windfatigue.formats.tables import table as limits
from windfatigue.formats.tables.numbers import MISSING, looks_numeric
from windfatigue.formats.tables.table import GUARDED, NoTableError

_SEPARATORS = "\t;|,"
# Campbell Scientific's first line describes the logger, in as many as eight cells.
_COMMENT = re.compile(r"""\s*(#+|//|%(?=\s)|(?="?TOA5"?,))\s*""")
_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}|\d{1,2}:\d\d")
# Web portals hand these out, often under the suffix .xls.
_MARKUP = {"HTML or XML": r"(?i)\s*<(\?xml|!doctype|html|table)[\s>]", "JSON": r'\s*\[?\s*\{\s*"'}
# A cell such as #1, #DIV/0! or a lone # as a header starts no comment.
_NO_COMMENT = re.compile(r"#(\d|[A-Z/0]+[!?]|N/A|[,;\t])")
# NRG's loggers list their sensors, in more lines than they may have rows, down to this one.
_END_OF_SETTINGS = re.compile(r"\nData[\t,;]*\n(?=Timestamp[\t,;])")
_BRACKETS = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")


@dataclass(frozen=True)
class Header:
    separator: str
    names: list[str]
    units: dict[str, str]
    comments: tuple[str, ...]
    # Lines before the first data row.
    lines: int
    # The header's rows as written, which come again where files were joined end to end.
    rows: list[list[str]]

    @property
    def delimiter(self) -> str:
        """What parts the cells once `spaces_to_tabs` has been applied to aligned columns."""
        return "\t" if self.separator == " " else self.separator


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str | None]:
    """`Power (kW)` as `Power` and `kW`. Round brackets count only around a known unit."""
    if (match := _BRACKETS.fullmatch(header)) and match[1]:
        unit = (match[2] or match[3] or "").strip()
        if unit and (known_units.canonical(unit) or (match[3] and not re.search(r"\d", unit))):
            return match[1].rstrip("_,"), unit
    return header, None


def units_in(names: Iterable[str]) -> dict[str, str]:
    return {name: unit for name in names if (unit := split_unit(name)[1])}


def distinct_names(cells: Iterable[object]) -> list[str]:
    """Headers trimmed; an empty one as `column 3`, and the second `x` as `x #2`."""
    seen: Counter[str] = Counter()
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        text = " ".join(unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").split())
        name = base = re.sub(GUARDED, r"\1", text) or f"column {position}"
        while name in names:
            seen[base] += 1
            name = f"{base} #{seen[base] + 1}"
        names[name] = None
    return list(names)


def spaces_to_tabs(text: str) -> str:
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
    return re.sub(r'("[^"\n]*")|[ \t]+', lambda match: match[1] or "\t", text)


def find_header(text: str, name: str, separator: str | None) -> Header:
    above = text.count("\n", 0, end.end()) if (end := _END_OF_SETTINGS.search(text)) else 0
    lines = text.split("\n", most := above + limits.MOST_HEADER_LINES)[:most]
    lines[:above] = [f"# {line}" for line in lines[:above]]
    if not text.strip():
        raise NoTableError(f"{name} is empty. Export it again.")
    if markup := next((kind for kind, start in _MARKUP.items() if re.match(start, text)), None):
        raise NoTableError(
            f"{name} is {markup}, whatever its name says. Open it in a spreadsheet and save it as "
            "CSV or .xlsx, or export it as one of those."
        )
    if declared := re.fullmatch(r'"?sep=([\t -~])"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _find_separator(lines, name)
    rows = _rows(lines, separator, name)
    if not rows:
        raise NoTableError(
            f"{name} has no column names in its first {limits.MOST_HEADER_LINES} lines. "
            "Remove what stands above them, or export it again."
        )
    body = [row for row in rows if not row.is_comment] or rows
    width = Counter(len(row.cells) for row in reversed(body)).most_common(1)[0][0]
    if width == 1 and separator != " ":
        width = max(len(row.cells) for row in body)
    limits.require_shape(name, 0, width)
    numeric = _numeric_columns([row.cells for row in body if len(row.cells) == width])
    first, last = _header_rows(rows, numeric, width, name)
    return _compose(rows, first, last, width, separator, name)


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    is_comment: bool
    # The number of its last line, from 1.
    line: int

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def _rows(lines: Sequence[str], separator: str, name: str) -> list[_Row]:
    marks = [None if _NO_COMMENT.match(line) else _COMMENT.match(line) for line in lines]
    bare = [line[mark.end() :] if mark else line for line, mark in zip(lines, marks, strict=True)]
    if separator == " ":
        bare, separator = [spaces_to_tabs(line) for line in bare], "\t"
    reader = csv.reader((line + "\n" for line in bare), delimiter=separator, skipinitialspace=True)
    try:
        rows = [
            _Row(list(map(str.strip, cells)), bool(marks[reader.line_num - 1]), reader.line_num)
            for cells in reader
        ]
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Check that it is a table and that "
            "its quotes are closed."
        ) from None
    return [row for row in rows if row.filled and not row.cells[0].startswith("```")]


def _find_separator(lines: Sequence[str], name: str) -> str:
    """The one that gives most lines one width. A comma may be a decimal mark, so comes last."""
    unquoted = re.sub(r'"[^"]*"', "x", "\n".join(lines)).split("\n")
    data = [line for line in unquoted if line.strip() and not _COMMENT.match(line)] or unquoted
    head, data = data[:60], data[-60:]
    # Where one mark splits every line alike, another that the first line lacks is part of a cell.
    even = any(
        len({line.count(mark) for line in head}) == 1 for mark in set(head[0]) & set(_SEPARATORS)
    )
    scores = {}
    for separator in _SEPARATORS:
        widths = Counter(line.count(separator) for line in data if separator in line)
        in_cells = even and separator not in head[0]
        scores[separator] = 0 if in_cells else max(widths.values(), default=0)
    best = max(scores.values())
    separator = next(mark for mark in _SEPARATORS if scores[mark] >= 0.6 * best)
    if best and any(separator in line for line in data[-5:]) and (best > 1 or len(data) < 4):
        return separator
    return " " if any(looks_numeric(cell) for cell in data[-1].split()[1:]) else ","


def _numeric_columns(rows: Sequence[list[str]]) -> list[int]:
    tail = rows[len(rows) // 2 :][-20:]
    columns = zip(*tail, strict=True)
    return [position for position, cells in enumerate(columns) if any(map(looks_numeric, cells))]


def _header_rows(rows: list[_Row], numeric: list[int], width: int, name: str) -> tuple[int, int]:
    """The first and last of the rows of labels that stand above the first row of data."""

    def mostly(row: _Row, test: Callable[[str], bool]) -> bool:
        fits = len(row.cells) > numeric[-1] and not any(row.cells[width:])
        return fits and 2 * sum(test(row.cells[column]) for column in numeric) > len(numeric)

    if not numeric:
        fullest = max(rows, key=lambda row: (not row.is_comment, len(row.filled)))
        return rows.index(fullest), rows.index(fullest)
    labels: list[int] = []
    for position, row in enumerate(rows):
        above = rows[max(position - 1, 0)]
        if mostly(row, _is_label) and not any(map(_DATE.match, row.cells)):
            follows = labels[-1:] == [position - 1] and row.line == above.line + 1
            joins = _is_units(row) or (follows and above.is_comment == row.is_comment)
            labels = [*labels, position] if joins else [position]
        elif row.is_comment or len(row.cells) != width:
            continue
        elif mostly(row, looks_numeric) and (labels or len(row.filled) > 2):
            break
        elif width > 2 and any(len(rows[at].filled) >= max(3, width - 1) for at in labels):
            # Below a complete header this is data, however many of its values are missing.
            break
    if labels:
        return labels[0], labels[-1]
    above = above if len(rows) > position + 1 else rows[0]
    if len(above.cells) != width and len(above.filled) > 1:
        raise InputError(
            f"{name}, line {above.line}: the header has {len(above.cells)} columns and the "
            f"rows have {width}. Quote cells that hold the separator, or set reading.separator."
        )
    raise NoTableError(f"{name} has no row of column names above its numbers. Add one.")


def _is_label(cell: str) -> bool:
    return cell not in MISSING and not looks_numeric(cell) and not re.match(r"#[A-Z/0]+[!?]", cell)


def _is_units(row: _Row) -> bool:
    cells = [cell for cell in row.filled if cell.strip("-–—")]
    units = [
        c for c in cells if not looks_numeric(c) and (c[0] in "([" or known_units.canonical(c))
    ]
    others = [cell for cell in cells if cell not in units and (cell != "1" or len(units) < 2)]
    if any(looks_numeric(cell) or _DATE.match(cell) for cell in others):
        return False
    return len(others) <= len(units) + 1 if units else not others


def _compose(
    rows: list[_Row], first: int, last: int, width: int, separator: str, name: str
) -> Header:
    def padded(row: _Row) -> list[str]:
        return [*row.cells, *[""] * width][:width]

    if last + 1 < len(rows) and len(rows[last + 1].cells) > 1 and _is_units(rows[last + 1]):
        last += 1
    unit_rows = [at for at in range(first + 1, last + 1) if _is_units(rows[at])]
    label_rows = [at for at in range(first, last + 1) if at not in unit_rows]
    # Of rows that name as many columns, the first; but of comments, the one nearest the data.
    candidates = label_rows[::-1] if rows[first].is_comment else label_rows
    main = max(candidates, key=lambda at: len(set(rows[at].filled)))
    cells = padded(rows[main])
    if len(set(rows[main].filled)) < len(rows[main].filled):
        # Names repeat under a row of groups, such as turbines, whose merged cells are empty.
        if len(label_rows) == 1 and first and len(rows[first - 1].filled) > 1:
            label_rows.insert(0, first := first - 1)
        *groups, lowest = (padded(rows[at]) for at in label_rows)
        levels: list[Iterable[str]] = [accumulate(row, lambda left, c: c or left) for row in groups]
        cells = [" ".join(filter(None, parts)) for parts in zip(*levels, lowest, strict=True)]
        main = first
    elif label_rows[-1] != main:
        below = rows[label_rows[-1]]
        warn(f"{name}, line {below.line}: '{below.filled[0]}, …' holds no numbers and was skipped.")
    if last + 1 < len(rows):
        # pandas writes the name of an index on a row of its own.
        pairs = list(zip(cells, padded(rows[last + 1]), strict=True))
        if len(label_rows) > 1 and all(not low or (not up and _is_label(low)) for up, low in pairs):
            cells, last = [up or low for up, low in pairs], last + 1
    names = distinct_names(cells)
    units = units_in(names)
    for at in unit_rows[:1]:
        texts = (re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).strip() for cell in padded(rows[at]))
        units |= {header: unit for header, unit in zip(names, texts, strict=True) if unit}
    comments = tuple(" ".join(row.filled) for row in rows[:main])
    written = [padded(row) for row in rows[main : last + 1]]
    return Header(separator, names, units, comments, rows[last].line, written)
