"""From a request's body to the JSON of its answer."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE
from windfatigue.errors import InputError, collected_warnings
from windfatigue.prediction.model import Model
from windfatigue.serving.bodies import read_body
from windfatigue.serving.checks import check_frame, require_complete

# Other threads wait while this many rows are written.
_ROWS_AT_ONCE = 1_000
_COMMAND_LINE_ADVICE = re.compile(r"--set |\breading\.[a-z_]+")


def score(model: Model, body: bytes, kind: str, partial: bool = False) -> bytes:
    """With `partial`, a row that cannot be predicted gets nulls and a note, not a refusal."""
    with collected_warnings() as notes:
        try:
            frame = read_body(body, kind, model.task.series.names if model.task.series else ())
            check_frame(model, frame)
            rows = model.read_frame(frame)
            outcome = model.predict_rows(rows)
            if not partial:
                require_complete(model, rows, outcome.predictions)
        except InputError as error:
            error.args = (_for_clients(str(error)),)
            raise
    about = model.description | {"notes": [_for_clients(n) for n in (*notes, *outcome.notes)]}
    predictions = _records(rows, outcome.predictions)
    return f'{{"predictions":[{predictions}],{_json(about)[1:]}'.encode()


def _for_clients(message: str) -> str:
    """Without the sentences on options for reading files, which a client cannot set."""
    first, *others = re.split(r"(?<=[.?]) +(?=[A-Z])", message)
    return " ".join([first, *(each for each in others if not _COMMAND_LINE_ADVICE.search(each))])


def _records(table: Dataset, frame: pd.DataFrame) -> str:
    """The rows of `identified`, without its copies of frames. pandas' JSON would round numbers."""
    labels = [name for name in table.table.columns.tolist() if name not in table.schema.columns]
    cells = {name: _cells(table.table[name]) for name in labels}
    if set(cells[TURBINE]) <= {"", DEFAULT_TURBINE}:
        del cells[TURBINE]
    cells |= {str(name): _cells(column) for name, column in frame.items()}
    names, columns = list(cells), cells.values()
    parts = []
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = zip(*(each[start : start + _ROWS_AT_ONCE].tolist() for each in columns), strict=True)
        parts.append(_json([dict(zip(names, row, strict=True)) for row in rows])[1:-1])
    return ",".join(parts)


def _cells(column: pd.Series) -> np.ndarray:
    """With None for NaN, and stamps as text."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        stamps = column.to_numpy("datetime64[us]")
        unit = "us" if (stamps > stamps.astype("datetime64[s]")).any() else "s"
        texts = np.datetime_as_string(stamps, unit, "UTC")  # type: ignore[call-overload]
        return np.where(np.isnat(stamps), np.array(None), texts)
    values = column.to_numpy()
    absent = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
    return np.where(absent, np.array(None), values) if absent.any() else values


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False, default=str)
