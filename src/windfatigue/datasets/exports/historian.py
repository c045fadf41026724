"""A historian's export, which has a row for each value and the signal's name in a column."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from windfatigue.datasets.exports.quantities import required_numbers
from windfatigue.datasets.exports.reading import Findings, Reading
from windfatigue.datasets.exports.signals import fold
from windfatigue.errors import listing
from windfatigue.formats.tables import RawTable, limits

_TAG = re.compile(r"(signal|tag|variable|channel|parameter|sensor)(name)?")


def with_signals_as_columns(
    table: RawTable, identity: list[str], reading: Reading, findings: Findings
) -> RawTable:
    """A column for each tag, and a row for each value of the `identity` columns.

    A table of another kind is returned as it is.
    """
    by_fold = {fold(header): header for header in table.frame.columns.tolist()}
    tag = next((header for folded, header in by_fold.items() if _TAG.fullmatch(folded)), None)
    if tag is None or "value" not in by_fold:
        return table
    read = [*identity, tag, by_fold["value"], by_fold.get("unit")]
    if unread := [header for header in table.frame.columns if header not in read]:
        findings.warn(
            f"Beside a row's tag and value, {listing(unread)} is not read. If it marks bad "
            "values, leave their rows out of the export."
        )
    frame = table.frame.dropna(subset=tag)
    if untagged := len(table.frame) - len(frame):
        findings.warn(f"{table.name}: {untagged:,} rows have no '{tag}' and were left out.")
    tags = frame[tag].astype("str")
    if "unit" in by_fold:
        tags = tags + (" [" + frame[by_fold["unit"]].astype("str") + "]").fillna("")
    # A value that comes twice makes a second row, which is then treated as any repeated stamp.
    repeat = frame.groupby([*identity, tags], dropna=False).cumcount()
    rows = frame.groupby([*identity, repeat], dropna=False, sort=False).ngroup().to_numpy()
    codes, names = pd.factorize(tags)
    first = np.unique(rows, return_index=True)[1]
    limits.require_shape(table.name, len(first), len(names))
    values = np.full((len(names), len(first)), np.nan)
    column = frame[by_fold["value"]]
    numeric = column.dtype.kind in "iuf"
    values[codes, rows] = column if numeric else required_numbers(column, table.name, reading)
    signals = pd.DataFrame(dict(zip(names, values, strict=True)))
    wide = pd.concat([frame[identity].iloc[first].reset_index(drop=True), signals], axis=1)
    return replace(table, frame=wide)
