"""Cells of text, which must stay text in a spreadsheet and come back as they were written."""

import re
import unicodedata
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe comes first.
# Text that has such an apostrophe already gets another, so that reading undoes writing.
_FORMULA = r"('*[=+\-@\t\r\n＝＋－＠])"
_UNGUARDED, _GUARDED = f"^{_FORMULA}", f"^'{_FORMULA}"


def guarded(text: str) -> str:
    return re.sub(_UNGUARDED, r"'\1", text)


def unguarded(text: str) -> str:
    return re.sub(_GUARDED, r"\1", text)


def guarded_cells(cells: Any) -> Any:
    return pc.replace_substring_regex(cells, _UNGUARDED, r"'\1")


def text_column(chunks: list[Any], *, booleans: bool) -> Any:
    """Arrow strings as one trimmed column; with `booleans`, true and false become those."""
    text = pc.utf8_trim_whitespace(pa.chunked_array(chunks))
    if booleans and text[0].as_py().lower() in ("true", "false"):
        lower = pc.ascii_lower(text)
        if pc.all(pc.is_in(lower, pa.array(["true", "false"]))).as_py():
            return pc.equal(lower, "true").to_numpy()
    if pc.any(pc.starts_with(text, "'")).as_py():
        text = pc.replace_substring_regex(text, _GUARDED, r"\1")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pa.array([unicodedata.normalize("NFC", cell) for cell in text.to_pylist()])
    if pc.any(empty := pc.equal(text, "")).as_py():
        text = pc.if_else(empty, None, text)
    return pd.array(text.cast(pa.large_string()), dtype="str")
