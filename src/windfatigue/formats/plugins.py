"""Readers in users' packages. docs/extending.md says how to write one."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from windfatigue.errors import InputError
from windfatigue.formats.raw import BinaryFile
from windfatigue.formats.record_file import RecordFile


@cache
def installed() -> dict[str, Callable[[Path], RecordFile]]:
    """By suffix. A package is imported only when one of its files is opened."""
    from importlib.metadata import entry_points

    points = entry_points(group="windfatigue.readers")
    return {f".{point.name.lower().lstrip('.')}": partial(_open, point) for point in points}


def _open(point: Any, path: Path) -> RecordFile:
    import pandas as pd

    from windfatigue.formats.tables import table_from_frame
    from windfatigue.formats.tabular_series import record_of_table

    with BinaryFile(path, point.name):  # for its checks of the size
        pass
    try:
        frame = point.load()(path)
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"it returned {type(frame).__name__}, not a DataFrame")
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: the reader {point.value} failed with {type(error).__name__}: {error}. "
            "Check the file, and that reader's package."
        ) from error
    table = table_from_frame(frame, str(path))
    table = replace(table, units={**table.units, **frame.attrs.get("units", {})})
    file = record_of_table(table, path, need_time=True)
    return replace(file, format=point.name)
