"""From a request's body to its answer, or to what is wrong with it by field and row."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, RECORD, TIME, TURBINE
from windfatigue.datasets.screening.limits import LARGEST, impossible, limits_of
from windfatigue.errors import InputError, collected_warnings, listing
from windfatigue.formats.tables import table_from_frame
from windfatigue.formats.tabular_series import record_of_table
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.serving.access import MOST_RECORDS, MOST_ROWS, require_at_most
from windfatigue.serving.bodies import read_body

_OR_PARTIAL = "or add ?partial=true to get null for such rows."


def check_frame(model: Model, frame: pd.DataFrame) -> None:
    """What reading the frame would let through, or spend too long on."""
    inputs = model.task.inputs
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "b" and name in inputs and inputs[str(name)].unit:
            raise InputError(f"'{name}' is true or false. Give a number.")
    if history := model.preparation.source.history:
        if RECORD in frame and frame[RECORD].isna().any():
            raise InputError(f"'{RECORD}' is missing in some rows. Give it in all, or in none.")
        records = frame.groupby(RECORD, sort=False) if RECORD in frame else [("", frame)]
        require_at_most(len(records), MOST_RECORDS, "records")
        # Two rows that are a year apart would be resampled to millions.
        tables = (table_from_frame(part, "the input") for _, part in records)
        seconds = sum(np.ptp(record_of_table(t, Path(t.name), True).time) for t in tables)
        instants = f"instants at {history.rate:g} Hz between its first and last '{TIME}'"
        require_at_most(seconds * history.rate, MOST_ROWS, instants)


def require_complete(model: Model, rows: Dataset, predictions: pd.DataFrame) -> None:
    """Raise for the first row that got no prediction, unless it is there as a neighbour's."""
    lacking = np.flatnonzero(~np.isfinite(predictions.iloc[:, 0].to_numpy()))
    if not len(lacking):
        return
    each = model.by_turbine.values()
    neighbours = {name for one in each for name in one.preparation.neighbours.turbines}
    turbines = rows.table[TURBINE].iloc[lacking]
    lacking = lacking[~turbines.isin(neighbours - model.by_turbine.keys()).to_numpy()]
    if not len(lacking):
        return
    row = rows.take(lacking[:1])
    place = f"in row {lacking[0] + 1}"
    if rows.schema.history:
        place = f"at {TIME} {row.table[TIME].iloc[0]:g} s"
    others = f" In all, {len(lacking):,} rows cannot be predicted." if len(lacking) > 1 else ""
    turbine = row.table[TURBINE].iloc[0]
    predictor = model.by_turbine.get(turbine)
    if predictor is None and model.routes and (len(each) > 1 or _is_named(rows)):
        found = "missing" if turbine in ("", DEFAULT_TURBINE) else f"'{turbine[:40]}'"
        raise InputError(
            f"'{TURBINE}' {place} is {found}, and there are models of {listing(model.by_turbine)}."
            f"{others} Name one of those, {_OR_PARTIAL}"
        )
    name, fault = _fault(predictor or next(iter(each)), row)
    raise InputError(f"'{name}' {place} {fault}.{others} Correct it, {_OR_PARTIAL}")


def _is_named(rows: Dataset) -> bool:
    return not rows.table[TURBINE].isin(["", DEFAULT_TURBINE]).all()


def _fault(predictor: Predictor, row: Dataset) -> tuple[str, str]:
    task = predictor.task
    for name in task.required_inputs:
        values: NDArray[np.float64] = row.values([name])[:, 0]
        if not np.isfinite(values[0]):
            return name, "is missing, null or not a finite number"
        if impossible(row, name, values)[0]:
            column = row.schema.columns[name]
            low, high = limits_of(name, column)
            value = f"{values[0]:g} {column.unit or ''}".strip()
            if low <= values[0] <= high:
                return name, f"is {value}, which loggers write for 'no data'"
            span = f"from {low:g} to {high:g}" if high < LARGEST else f"at least {low:g}"
            return name, f"is {value}, which is impossible: it must be {span}"
    for name in task.series.names if task.series else ():
        if not (finite := np.isfinite(row.series_of([name])[0, 0])).all():
            return name, f"has a null or no finite number as sample {finite.argmin() + 1}"
    return listing(predictor.blame(row, row) or task.inputs), "is too far out to be predicted"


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
