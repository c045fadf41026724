"""A DataFrame in memory, as if it had been read from a file."""

import pandas as pd

from windfatigue.formats.tables import limits
from windfatigue.formats.tables.header import distinct_names, units_in
from windfatigue.formats.tables.table import NoTableError, RawTable


def table_from_frame(frame: pd.DataFrame, name: str) -> RawTable:
    """A named or datetime index becomes columns. The frame is neither changed nor copied."""
    limits.require_shape(name, *frame.shape)
    if not len(frame):
        raise NoTableError(f"{name} has no rows. Give at least one.")
    index = frame.index
    if isinstance(index, pd.DatetimeIndex) and index.name is None:
        frame = frame.rename_axis("timestamp")
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    labels = frame.columns.tolist()
    names = distinct_names(
        " ".join(map(str, label)) if isinstance(label, tuple) else label for label in labels
    )
    if names != labels:
        frame = frame.set_axis(names, axis=1)
    return RawTable(name, frame, units_in(names))
