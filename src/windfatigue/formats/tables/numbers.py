"""Numbers from text cells, with either decimal mark, thousands marks and any spelling of minus."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from windfatigue.errors import InputError, warn

MISSING = ("", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "-", "\\N")
_MISSING = pa.array([*MISSING, "na", "Null", "none", "--", "---", "–", "—", "-nan", "<NA>", "NaT"])
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_FAILED = r"(?i)^(#[a-z/0]+[!?]|[+-]?inf(inity)?)$"
_GROUPING = "[ '’_]"


def _spelling(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{thousands}\d{{3}})+|(?:[ '’]\d{{3}})+)"
    return rf"^[+-]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+){_EXPONENT}$"


_WITH_POINT = _spelling(r"\.", ",")
_WITH_COMMA = _spelling(",", r"\.")
_LOOKS_NUMERIC = re.compile(rf"[(+\-−–]?\s?[.,]?\d[\d.,'’\s]*{_EXPONENT}[-)]?")


def looks_numeric(cell: str) -> bool:
    """A quick test for telling data from headers; `parse_numbers` is the strict one."""
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


class Cells:
    """A column of text, with the cells that are numbers under each decimal mark."""

    def __init__(self, text: Any) -> None:
        self.original = text
        text = pc.utf8_trim_whitespace(text.fill_null(""))
        self.missing = as_array(pc.is_in(text, _MISSING))
        self.point = as_array(pc.match_substring_regex(text, _WITH_POINT))
        if not (self.point | self.missing).all():
            text = _respell(text)
            self.point = as_array(pc.match_substring_regex(text, _WITH_POINT))
        self.comma = as_array(pc.match_substring_regex(text, _WITH_COMMA))
        self.text = text

    @property
    def is_numeric(self) -> bool:
        """At least half of the cells that hold something are numbers, or failed calculations."""
        failed = as_array(pc.match_substring_regex(self.text, _FAILED))
        return 2 * (self.point | self.comma | failed).sum() >= (~self.missing).sum()

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves, as 12,5 does and 1,234 does not."""
        proofs = {"point": self.point & ~self.comma, "comma": self.comma & ~self.point}
        return {mark for mark, proof in proofs.items() if proof.any()}

    def values(self, decimal: str | None, where: str, first_row: int = 0) -> NDArray[np.float64]:
        """The numbers. `decimal` decides cells such as 1,234; without it they are refused."""
        either = self.point & self.comma
        if decimal is None:
            unclear = either & as_array(pc.match_substring_regex(self.text, "[.,]"))
            if unclear.any():
                row = int(unclear.argmax())
                raise InputError(
                    f"{where}, data row {first_row + row + 1}: the mark in "
                    f"'{self.original[row]}' may be a decimal or a thousands mark. "
                    "Set reading.decimal to point or comma."
                )
        comma = self.comma if decimal == "comma" else self.comma & ~either
        text = pc.replace_substring(self.text, ",", "")
        if comma.any():
            swapped = pc.replace_substring(pc.replace_substring(self.text, ".", ""), ",", ".")
            text = pc.if_else(comma, swapped, text)
        text = pc.replace_substring_regex(text, _GROUPING, "")
        text = pc.if_else(self.point | self.comma, text, None)
        return as_array(pc.cast(text, pa.float64()))

    def unreadable(self, first_row: int = 0) -> tuple[int, int, str] | None:
        """How many cells are neither numbers nor missing, and the first one's row and text."""
        bad = ~(self.point | self.comma | self.missing)
        if not bad.any():
            return None
        row = int(bad.argmax())
        return int(bad.sum()), first_row + row, str(self.original[row])[:40]


def only_mark(marks: set[str]) -> str | None:
    return next(iter(marks)) if len(marks) == 1 else None


def warn_of_unreadable(where: str, count: int, row: int, text: str) -> None:
    others = f", and so do {count - 1:,} more such cells" if count > 1 else ""
    warn(f"{where}, data row {row + 1}: '{text}' is not a number and counts as missing{others}.")


def without_infinities(values: NDArray[Any], where: str) -> NDArray[Any]:
    if values.dtype.kind != "f" or not (infinite := np.isinf(values)).any():
        return values
    warn_of_unreadable(where, int(infinite.sum()), int(infinite.argmax()), "inf")
    return np.where(infinite, np.nan, values)


def parse_numbers(text: Any, where: str, decimal: str | None = None) -> NDArray[np.float64] | None:
    """A column of strings as numbers, or None if most of its cells are something else."""
    cells = Cells(pa.array(text, pa.large_string(), from_pandas=True))
    if not cells.is_numeric:
        return None
    if unreadable := cells.unreadable():
        warn_of_unreadable(where, *unreadable)
    return cells.values(decimal or only_mark(cells.marks or {"point"}), where)


def _respell(text: Any) -> Any:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), "[−–]", "-")
    # (12.5) as accountants write it, 12.5- as ledgers do, and Fortran's 1.0D+03.
    text = pc.replace_substring_regex(text, r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2")
    return pc.replace_substring_regex(text, r"^([+-]?\d*\.\d+)[dD]([+-]\d+)$", r"\1e\2")


def as_array(values: Any) -> NDArray[Any]:
    return values.to_numpy(zero_copy_only=False)
