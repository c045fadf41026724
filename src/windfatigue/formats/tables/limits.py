"""The largest table that is read, and the refusal of a larger one."""

from dataclasses import dataclass

from windfatigue.errors import InputError

MOST_BYTES = 8 * 2**30
MOST_ROWS = 50_000_000
MOST_COLUMNS = 10_000
MOST_CELLS = 500_000_000
LONGEST_LINE = 2**20
MOST_HEADER_LINES = 400
MOST_MEMBERS = 10_000
MOST_NESTED_ARCHIVES = 3
MOST_WORKBOOK_BYTES = 2**30
# Excel's own limit.
MOST_SHEET_ROWS = 2**20
# Real exports shrink 3 to 30 times. Below the floor, any ratio is harmless.
MOST_EXPANSION = 200
EXPANSION_FLOOR = 16 * 2**20


def require_shape(name: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (columns, MOST_COLUMNS, "columns"),
        (rows, MOST_ROWS, "rows"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{name} has more than {most:,} {what}, which is the limit for one table. "
                "Split it, or export only what is needed."
            )


def require_size(name: str, size: int, most: int | None = None) -> None:
    most = most or MOST_BYTES
    if size > most:
        raise InputError(
            f"{name} holds more than {most / 2**30:g} GiB, which is the limit for such a file. "
            "Split it, or export only what is needed."
        )


@dataclass
class Allowance:
    """The bytes that a file may unpack to, summed over all its members and levels."""

    packed: int
    unpacked: int = 0

    def spend(self, name: str, size: int) -> None:
        self.unpacked += size
        if self.unpacked > max(EXPANSION_FLOOR, MOST_EXPANSION * self.packed):
            raise InputError(
                f"{name} unpacks to more than {MOST_EXPANSION} times its size, which is the limit. "
                "If you trust it, unpack it yourself and give the unpacked files."
            )
        require_size(name, self.unpacked)
