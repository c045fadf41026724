"""Predicted histories as ten-minute DELs, in a table that reads as SCADA with loads."""

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, RECORD, TIME, TIMESTAMP, TURBINE, Task
from windfatigue.datasets.time_histories import Segments
from windfatigue.errors import InputError, warn
from windfatigue.ingestion.scada.headers import component_exponent
from windfatigue.models.base import IN_DOMAIN

_PERIOD = 600
# A period may lack the one sample that it shares with the next.
_LACKING = 1
_ARBITRARY_START = pd.Timestamp("2000-01-01", tz="UTC")
_SIGNALS = ("wind_speed", "power", "rotor_speed", "pitch")


def ten_minute_table(
    rows: Dataset, predictions: pd.DataFrame, task: Task, turbine: str
) -> pd.DataFrame:
    """A row for each whole period: the inputs' statistics, and each target's DEL with Neq = 600.

    `turbine` is that of rows which name none.
    """
    assert rows.schema.history is not None
    needed = _PERIOD * rows.schema.history.rate - _LACKING
    complete = predictions[next(iter(task.targets))].notna().to_numpy()
    table, partial = [], 0
    for name, own in rows.table.groupby(TURBINE, sort=False, observed=True).indices.items():
        starts, predicted = _period_starts(rows.take(own))[complete[own]], own[complete[own]]
        for start, within in starts.groupby(starts.array).indices.items():
            places = predicted[within]
            if len(places) < needed:
                partial += len(places) > _LACKING
                continue
            period = rows.take(places)
            if len(places) > needed + 2 * _LACKING or _overlap(period):
                raise InputError(f"Two records cover {start}. Predict each turbine's files apart.")
            keys = {TURBINE: turbine if name == DEFAULT_TURBINE else name, TIMESTAMP: start}
            table.append(keys | _statistics(period, predictions.iloc[places], task))
    if not table:
        raise InputError(
            "The records hold no whole ten minutes without a gap, so there is no DEL. "
            "Give longer records, or leave out --dels."
        )
    if partial:
        warn(f"{partial:,} periods of under ten minutes, or with gaps, have no DEL.")
    return pd.DataFrame(table)


def _overlap(period: Dataset) -> bool:
    """Whether records cover the same time, beyond the sample where one ends and another starts."""
    if TIMESTAMP not in period.table:
        return False
    spans = period.table[TIMESTAMP].groupby(period.table[RECORD].array).agg(["min", "max"])
    spans = spans.sort_values("min")
    return bool((spans["min"] < spans["max"].shift()).any())


def _statistics(period: Dataset, predicted: pd.DataFrame, task: Task) -> dict[str, object]:
    row: dict[str, object] = {RECORD: period.table[RECORD].iloc[0]}
    for name, column in task.inputs.items():
        if column.role in _SIGNALS:
            values = period.values([name])
            found = {"mean": values.mean(), "std": values.std()}
            found |= {"min": values.min(), "max": values.max()}
            row |= {f"{column.role}_{key}": value for key, value in found.items()}
    segments = Segments.of(period)
    for name, column in task.targets.items():
        exponent = column.counting_exponent or component_exponent(name)
        # With the exponent and unit wherever a reader of the table would assume others.
        stated = "" if exponent == component_exponent(name) else f"_m{exponent:g}"
        stated += "" if column.unit in (None, "kN-m") else f" [{column.unit}]"
        row[f"{name}_del{stated}"] = segments.equivalent_load(predicted[name].to_numpy(), exponent)
    return row | {"share_in_domain": predicted[IN_DOMAIN].mean()}


def _period_starts(rows: Dataset) -> pd.Series:
    if TIMESTAMP in rows.table:
        return rows.table[TIMESTAMP].dt.floor(f"{_PERIOD}s")
    warn(f"The records have no dates, so periods are laid end to end from {_ARBITRARY_START:%Y}.")
    by_record = rows.table[TIME].groupby(rows.table[RECORD].array)
    periods = (rows.table[TIME] - by_record.transform("min") + 1e-6) // _PERIOD
    order = pd.factorize(pd.MultiIndex.from_arrays([rows.table[RECORD], periods]))[0]
    # The sample that ends a record does not open a period.
    opens = np.bincount(order) > _LACKING
    numbers = np.where(opens, np.cumsum(opens) - 1, -1 - np.arange(len(opens)))[order]
    return pd.Series(_ARBITRARY_START + pd.to_timedelta(numbers * _PERIOD, "s"), rows.table.index)
