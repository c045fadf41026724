"""Reading binary files whose headers cannot be trusted."""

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


def decode(text: bytes) -> str:
    """Simulators write UTF-8 or Latin-1, and do not say which."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")
