"""Reading binary files whose headers cannot be trusted."""

import mmap
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError


class BinaryFile:
    """A cursor over a mapped file, which checks each length before anything is allocated."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self.kind = kind
        self.position = 0
        with path.open("rb", buffering=0) as file:
            try:
                self._bytes = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            except ValueError:
                raise InputError(f"{path} is empty. Run the simulation or copy it again.") from None

    def invalid(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} is not a valid {self.kind}: {cause}. "
            "Check that the suffix is right, and that the file was copied whole."
        )

    def numbers(self, layout: str) -> tuple[Any, ...]:
        """Little-endian fields of the header, as `struct` spells them."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def take(self, size: int) -> bytes:
        start = self._advance(size, "header")
        return self._bytes[start : start + size]

    def array(self, dtype: str, count: int, what: str) -> NDArray[Any]:
        """A read-only view of the file, which stays open for as long as the view lives."""
        start = self._advance(count * np.dtype(dtype).itemsize, what)
        return np.frombuffer(self._bytes, dtype, count, start)

    def _advance(self, size: int, what: str) -> int:
        if size < 0:
            raise self.invalid(f"the length of its {what} is negative")
        start, self.position = self.position, self.position + size
        if self.position > len(self._bytes):
            raise InputError(
                f"{self.path} is truncated: it needs {self.position:,} bytes to hold its {what}, "
                f"and has {len(self._bytes):,}. Run the simulation or copy the file again."
            )
        return start


def decode(text: bytes) -> str:
    """Simulators write UTF-8 or Latin-1, and do not say which."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")
