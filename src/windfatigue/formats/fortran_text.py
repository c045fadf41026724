"""Rows of numbers as Fortran programs write them."""

import io
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError

MOST_TEXT_BYTES = 4 * 2**30
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?:[dD]([+-]?\d+)|([+-]\d{3}))(?!\S)")
# What NumPy takes for white space in Latin-1, and would warn of as holding no data.
_BLANK = re.compile(rb"[\s\x1c-\x1f\x85\xa0]*")
_OVERFLOW = re.compile(rb"\*+")
_EXPONENT = re.compile(rb"[eEdD][+-]\d\d$|\d[+-]\d{3}$")


def read_text(path: Path) -> bytes:
    if (size := path.stat().st_size) > MOST_TEXT_BYTES:
        raise InputError(
            f"{path} has {size / 2**30:.1f} GiB, and the limit for text is "
            f"{MOST_TEXT_BYTES / 2**30:g} GiB. Write binary output, or fewer channels."
        )
    return path.read_bytes()


def parse_rows(path: Path, text: bytes, columns: int, first_line: int) -> NDArray[np.float64]:
    """[row, column], with infinity for the asterisks of a number that overflowed its field."""
    if not text or text.isspace():
        return np.empty((0, columns))
    rows = _load(text)
    if rows is None:
        text = _OVERFLOW.sub(b" inf ", _BARE_EXPONENT.sub(rb"E\1\2", text))
        rows = _load(text)
    if rows is None or rows.shape[1] != columns:
        raise _first_fault(path, text, columns, first_line)
    if not text[-1:].isspace() and _ends_within_a_number(text):
        raise InputError(
            f"{path} is truncated: it ends in the middle of a number. "
            "Run the simulation or copy the file again."
        )
    return rows


def _load(text: bytes) -> NDArray[np.float64] | None:
    if _BLANK.fullmatch(text):
        return None
    try:
        return np.loadtxt(io.BytesIO(text), ndmin=2, comments=None, encoding="latin-1")
    except ValueError:
        return None


def _ends_within_a_number(text: bytes) -> bool:
    """The last column has exponents, but not in the last row."""
    *_, before, last = [b"", *(line.split()[-1] for line in text.rsplit(b"\n", 2) if line.split())]
    return bool(_EXPONENT.search(before)) and not _EXPONENT.search(last)


def _first_fault(path: Path, text: bytes, columns: int, first_line: int) -> InputError:
    remedy = "Run the simulation or copy the file again."
    lines = text.rstrip().split(b"\n")
    for number, line in enumerate(lines, start=first_line):
        cells = line.split()
        if cells and len(cells) != columns:
            cut = len(cells) < columns and number == first_line + len(lines) - 1
            return InputError(
                f"{path} is {'truncated' if cut else 'damaged'}: line {number:,} has "
                f"{len(cells)} values for {columns} channels. {remedy}"
            )
        for cell in cells:
            try:
                float(cell)
            except ValueError:
                shown = cell[:20].decode("latin-1")
                return InputError(f"{path}, line {number:,}: {shown!r} is not a number. {remedy}")
    return InputError(f"{path} is damaged: its rows are not plain numbers. {remedy}")
