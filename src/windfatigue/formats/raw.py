"""The raw content of simulators' files, which cannot be trusted: binary, or Fortran's text."""

import io
import re
import struct
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError

MOST_BINARY_BYTES = 8 * 2**30


class BinaryFile:
    """An open file, as a context manager, which checks each length before it allocates.

    It is read, not mapped: a mapped file cannot be replaced on Windows, and ends the process
    elsewhere if a simulator starts to write it anew.
    """

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self.kind = kind
        self._position = 0

    def __enter__(self) -> Self:
        self.size = self.path.stat().st_size
        if not self.size:
            raise InputError(f"{self.path} is empty. Run the simulation or copy it again.")
        if self.size > MOST_BINARY_BYTES:
            raise InputError(
                f"{self.path} has {self.size / 2**30:.1f} GiB, and the limit is "
                f"{MOST_BINARY_BYTES / 2**30:g} GiB. Write fewer time steps, channels or points."
            )
        self._file = self.path.open("rb")
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def left(self) -> int:
        return self.size - self._position

    def invalid(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} is not a valid {self.kind}: {cause}. "
            "Check that the suffix is right, and that the file was copied whole."
        )

    def numbers(self, layout: str) -> tuple[Any, ...]:
        """Little-endian fields of the header, as `struct` spells them."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def array(self, dtype: str, count: int, what: str) -> NDArray[Any]:
        return np.frombuffer(self.take(count * np.dtype(dtype).itemsize, what), dtype)

    def take(self, size: int, what: str = "header") -> bytes:
        if size < 0:
            raise self.invalid(f"the length of its {what} is negative")
        self._position += size
        content = self._file.read(size) if self._position <= self.size else b""
        if len(content) < size:
            raise InputError(
                f"{self.path} is truncated: it needs {self._position:,} bytes to hold its {what}, "
                f"and has {self.size:,}. Run the simulation or copy the file again."
            )
        return content


def single(number: float) -> float:
    """Without the digits that single precision adds: 0.05 for 0.050000001."""
    return float(f"{number:.7g}")


def decode(text: bytes) -> str:
    """Simulators write UTF-8 or Latin-1, and do not say which."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")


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
