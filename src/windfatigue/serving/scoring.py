"""From a request's body to its answer, or to what is wrong with it by field and row.

A body is CSV, or one of the four JSON forms of MLflow's scoring protocol.
"""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TIME, TURBINE
from windfatigue.datasets.screening.limits import LARGEST, impossible, limits_of
from windfatigue.errors import InputError, collected_warnings, listing
from windfatigue.ingestion.scada.keys import is_identifier, is_time_header, is_turbine_header
from windfatigue.prediction.model import Model, identifying_columns
from windfatigue.prediction.predictor import Predictor
from windfatigue.serving.access import MOST_RECORDS, MOST_ROWS, require_at_most, require_shape

JSON = "application/json"
CSV = "text/csv"
FORMS = ("dataframe_records", "dataframe_split", "instances", "inputs")

Columns = dict[str, Sequence[Any]]

_NUMBERS = {int, float, type(None)}


def _read_body(model: Model, body: bytes, kind: str) -> pd.DataFrame:
    """Also refuses what `Model.read_frame` would let through, or spend too long on."""
    # The cells of a series are lists of samples.
    inputs, series = model.task.inputs, model.task.series.names if model.task.series else ()
    try:
        frame = _from_csv(body, series) if kind == CSV else _from_json(body, series)
    except UnicodeError:
        raise InputError("The body is not UTF-8. Encode it so.") from None
    if frame.empty:
        raise InputError("The request has no rows. Give at least one.")
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "b" and name in inputs and inputs[str(name)].unit:
            raise InputError(f"'{name}' is true or false. Give a number.")
    for measure, count, words in model.kind.sizes(frame):
        require_at_most(count, MOST_RECORDS if measure == "records" else MOST_ROWS, words)
    return frame


def _from_json(body: bytes, series: Collection[str]) -> pd.DataFrame:
    content = _decoded(body, "The body")
    forms = [form for form in FORMS if form in content] if isinstance(content, dict) else []
    if len(forms) != 1:
        raise InputError(f"The body must be a JSON object with exactly one of {listing(FORMS)}.")
    (form,) = forms
    if form == "dataframe_split":
        columns = _of_split(content[form])
    elif form != "dataframe_records" and isinstance(content[form], dict):
        columns = _of_columns(content[form], form, series)
    else:
        columns = _of_records(content[form], form)
    cells = {name: _column(name, values, name in series) for name, values in columns.items()}
    return pd.DataFrame(cells, copy=False)


def _decoded(text: bytes | str, what: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object, parse_float=_number)
    except (InputError, UnicodeError):
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{what} is not valid JSON: {error}.") from None


def _number(text: str) -> float:
    """Called in Python, so that other threads get their turn while a long body is parsed."""
    return float(text)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        _require_distinct(name for name, _ in pairs)
    return members


def _require_distinct(names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The field '{repeated[0]}' is given twice. Give it once.")


def _of_records(records: Any, form: str) -> Columns:
    if not isinstance(records, list) or not all(isinstance(each, dict) for each in records):
        raise InputError(f"{form} must be a list of objects, one for each row, with named fields.")
    names = dict.fromkeys(name for record in records for name in record)
    require_shape(len(records), len(names))
    return {name: [record.get(name) for record in records] for name in names}


def _of_split(split: Any) -> Columns:
    names, rows = (split.get(key) if isinstance(split, dict) else 0 for key in ("columns", "data"))
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError("dataframe_split needs 'columns', a list of the fields' names.")
    if not isinstance(rows, list):
        raise InputError("dataframe_split needs 'data', a list of rows.")
    require_shape(len(rows), len(names))
    _require_distinct(names)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise InputError(
                f"Row {number} of 'data' must be a list of {len(names)} values, as 'columns' is."
            )
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}


def _of_columns(given: dict[str, Any], form: str, series: Collection[str]) -> Columns:
    """A list for each field, or the values of one row."""
    columns: Columns = {}
    for name, values in given.items():
        inner = values[0] if name in series and isinstance(values, list) and values else values
        columns[name] = values if isinstance(inner, list) else [values]
    rows = max(map(len, columns.values()), default=0)
    require_shape(rows, len(columns))
    for name, values in columns.items():
        if len(values) != rows:
            raise InputError(
                f"'{name}' in {form} has {len(values)} of {rows} values. Give one for each row."
            )
    return columns


def _column(name: str, values: Sequence[Any], is_series: bool) -> Any:
    if is_series:
        for number, samples in enumerate(values, 1):
            if not isinstance(samples, list) or not set(map(type, samples)) <= _NUMBERS:
                raise InputError(f"'{name}' in row {number} must be a list of numbers.")
        return pd.Series([_floats(name, samples) for samples in values], dtype=object)
    kinds = set(map(type, values))
    if kinds & {list, dict}:
        number = next(n for n, value in enumerate(values, 1) if isinstance(value, list | dict))
        raise InputError(f"'{name}' in row {number} is a list or an object. Give a single value.")
    if kinds <= _NUMBERS and (kinds != {int} or max(map(abs, values)) >= 2**63):
        return _floats(name, values)
    if kinds in ({int}, {bool}):
        return np.array(values)
    return pd.array([None if value is None else str(value) for value in values], dtype="str")


def _floats(name: str, values: Sequence[Any]) -> np.ndarray:
    try:
        return np.array(values, dtype=np.float64)
    except OverflowError:
        raise InputError(f"'{name}' holds a number that is too large. Correct it.") from None


def _from_csv(body: bytes, series: Collection[str]) -> pd.DataFrame:
    header = body.lstrip().partition(b"\n")[0].partition(b"\r")[0]
    require_shape(max(body.count(b"\n"), body.count(b"\r")) - 1, header.count(b",") + 1)
    whole = csv.ReadOptions(use_threads=False, block_size=len(body) + 2)
    try:
        names = csv.read_csv(pa.BufferReader(header + b"\n"), whole).column_names
        _require_distinct(names)
        # So that the turbine 007 keeps its zeros, and stamps are read as those in JSON are.
        texts = {name: pa.string() for name in names if name in series or _is_label(name)}
        types = csv.ConvertOptions(column_types=texts, strings_can_be_null=True)
        table = csv.read_csv(pa.BufferReader(body + b"\n"), whole, convert_options=types)
    except pa.ArrowException as error:
        raise InputError(f"The body is not CSV with a header: {str(error)[:200]}.") from None
    if pa.binary() in table.schema.types:
        raise UnicodeError
    frame: pd.DataFrame = table.to_pandas(use_threads=False)
    for name in frame.columns.intersection(list(series)):
        cells = [_decoded(cell, f"A cell of '{name}'") for cell in frame[name].fillna("null")]
        frame[name] = _column(name, cells, is_series=True)
    return frame


def _is_label(name: str) -> bool:
    is_stamp = is_time_header(name) and name.casefold() != TIME
    return is_stamp or is_turbine_header(name) or is_identifier(name)


_OR_PARTIAL = "or add ?partial=true to get null for such rows."


def _require_complete(model: Model, rows: Dataset, predictions: pd.DataFrame) -> None:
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
    place = model.kind.place(rows, lacking[0])
    others = f" In all, {len(lacking):,} rows cannot be predicted." if len(lacking) > 1 else ""
    turbine = row.table[TURBINE].iloc[0]
    predictor = model.by_turbine.get(turbine)
    is_named = not rows.table[TURBINE].isin(["", DEFAULT_TURBINE]).all()
    if predictor is None and model.routes and (len(each) > 1 or is_named):
        found = "missing" if turbine in ("", DEFAULT_TURBINE) else f"'{turbine[:40]}'"
        raise InputError(
            f"'{TURBINE}' {place} is {found}, and there are models of {listing(model.by_turbine)}."
            f"{others} Name one of those, {_OR_PARTIAL}"
        )
    name, fault = _fault(predictor or next(iter(each)), row)
    raise InputError(f"'{name}' {place} {fault}.{others} Correct it, {_OR_PARTIAL}")


def _fault(predictor: Predictor, row: Dataset) -> tuple[str, str]:
    task = predictor.task
    for name in task.required_inputs:
        values = row.values([name])[:, 0]
        if not np.isfinite(values[0]):
            return name, "is missing, null or not a finite number"
        if impossible(row, name, values)[0]:
            column = row.schema.columns[name]
            low, high = limits_of(column)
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
            rows = model.read_frame(_read_body(model, body, kind))
            outcome = model.predict_rows(rows)
            if not partial:
                _require_complete(model, rows, outcome.predictions)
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
    cells = {name: _cells(table.table[name]) for name in identifying_columns(table, frame)}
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
