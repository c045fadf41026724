"""SCADA files as rows of the model's period."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import STD, TIMESTAMP, TURBINE
from windfatigue.datasets.screening.faults import is_timed
from windfatigue.datasets.screening.limits import POWER, POWER_MIN, WIND, sound_values
from windfatigue.errors import InputError, listing, warn
from windfatigue.ingestion import loading
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.scada.ids import record_ids
from windfatigue.ingestion.sources import identify, name_of
from windfatigue.prediction.inputs import conformed, mapping_advice
from windfatigue.prediction.model import Model
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

DIRECTIONS = ("nacelle_position_mean", "wind_direction_mean")
# Read where the files have them: they tell the operating state, the direction and the drift.
CONTEXT = (WIND, "wind_speed_std", POWER, "power_std", POWER_MIN, "pitch_mean", "pitch_max")

_LEAST_PART = 0.8


def is_virtual_sensor(model: Model) -> bool:
    return model.preparation.source.kind == "histories"


def require_dels(model: Model) -> None:
    targets = model.task.targets
    if not is_virtual_sensor(model) and not any(each.is_del for each in targets.values()):
        raise InputError(
            f"{listing(model.versions)} predicts {listing(targets)}, and none is a DEL, so there "
            "is no damage. Train on a DEL; data.wohler says which targets are DELs."
        )


def read_given(
    model: Model, paths: Sequence[Path], changed: Callable[[ReadOptions], ReadOptions]
) -> tuple[Dataset, list[Path]]:
    """The rows of files or of a dataset's name, and their paths. `changed` adds the user's options.

    A dataset, or a copy of its files, is read with its own mapping, and all else with the model's.
    """
    workspace, reading = Workspace.search(), model.reading
    known = loading.dataset_at(paths, workspace) if workspace else None
    paths = [Path(known.path)] if known else list(paths)
    if workspace and (
        known := known or loading.dataset_holding(paths, workspace, model.preparation.dataset)
    ):
        own = known.name == model.preparation.dataset
        reading = loading.overlaid(known.reading, reading) if own else known.reading
        logger.info("Reading the SCADA as the dataset %s does.", known.name)
    reading = changed(reading)
    loading.require_scada(paths, workspace)
    rows = read_scada(model, paths, reading)
    return (loading.described(rows, known, workspace) if known and workspace else rows), paths


def read_scada(model: Model, paths: Sequence[Path], reading: ReadOptions | None = None) -> Dataset:
    """The model's inputs and, where the files have them, measured DELs and the layout.

    Unlike for `predict`, a turbine's stamp is kept once, as `reading.repeats` says.
    """
    require_dels(model)
    records, name = identify(paths) != "tables", name_of(paths)
    if is_virtual_sensor(model):
        rows = None if records else read_scada_tables(paths, name, reading or ReadOptions()).dataset
        if rows is None or not rows.schema.dels:
            raise InputError(
                f"{model.versions[0]} predicts time histories, and {name} holds no DELs. Write "
                "them with `windfatigue predict MODEL FILE... --dels TABLE`, and give that table."
            )
        return rows
    reading = reading or model.reading
    also = [*CONTEXT, *DIRECTIONS, *(n for n, c in model.task.targets.items() if c.is_del)]
    if records or model.task.series is not None:
        return model.read_files(paths, reading, also=also)
    only = list(dict.fromkeys([*model.task.inputs, *model.optional_columns, *also]))
    tables = read_scada_tables(paths, name, reading, only=only)
    rows = tables.dataset
    if [n for n in model.task.inputs if n not in rows.table] == [
        STD
    ] and model.preparation.source.recipe:
        raise InputError(
            f"{name} lacks the model's input {STD}. {mapping_advice(STD, tables.headers)} "
            + loading.WITHOUT_TURBULENCE
        )
    unperiodic = replace(rows, schema=rows.schema.replace(period=None))
    checked = conformed(unperiodic, model.preparation, model.task, tables.headers)
    return replace(checked, schema=checked.schema.replace(period=rows.schema.period))


def coarsened(rows: Dataset, period: float) -> Dataset:
    """Short rows merged into rows of `period` seconds, if that is a whole number of them.

    A minute's standard deviation and extremes are smaller than those of ten, and so would be the
    loads. DELs are left out, since the cycles that span rows were never counted.
    """
    own = rows.schema.period
    if not own or not is_timed(rows) or own >= period or period % own or rows.series is not None:
        return rows
    starts = rows.table[TIMESTAMP].dt.floor(pd.Timedelta(seconds=period))
    grouped = rows.table.groupby([rows.table[TURBINE], starts], observed=True, dropna=False)
    groups = grouped.ngroup().to_numpy()
    columns = {name: each for name, each in rows.schema.columns.items() if not each.is_del}
    table = grouped.size().index.to_frame(index=False)
    for name in columns:
        enough = np.bincount(groups, ~np.isnan(sound_values(rows, name))) * own
        table[name] = np.where(enough >= _LEAST_PART * period, _merged(rows, name, groups), np.nan)
    warn(
        f"The rows of {own:g} s were merged into the model's {period:g} s."
        + (" Their own DELs cannot be merged, and are not shown." if rows.schema.dels else "")
    )
    table.index = record_ids(table[TURBINE].array, table[TIMESTAMP].to_numpy("datetime64[us]"))
    return replace(rows, table=table, schema=rows.schema.replace(columns=columns, period=period))


def _merged(rows: Dataset, name: str, groups: np.ndarray) -> np.ndarray:
    def over(values: np.ndarray, how: str = "mean") -> np.ndarray:
        return pd.Series(values).groupby(groups).agg(how).to_numpy()

    columns, statistic = rows.schema.columns, rows.schema.columns[name].statistic
    mean = name.removesuffix(statistic) + "mean" if statistic else name
    values, means = sound_values(rows, name), sound_values(rows, mean)
    circular = columns[name].circular or columns.get(mean, columns[name]).circular
    if circular:
        angles = np.radians(means if statistic == "std" else values)
        centre = np.degrees(np.arctan2(over(np.sin(angles)), over(np.cos(angles))))
        apart = (np.degrees(angles) - centre[groups] + 180) % 360 - 180
    else:
        centre = over(means if statistic == "std" else values)
        apart = (means if statistic == "std" else values) - centre[groups]
    if statistic == "std":
        return np.sqrt(over(values**2) + np.nan_to_num(over(apart**2)))
    merged = centre + (over(apart, statistic) if statistic in ("min", "max") else 0)
    return merged % 360 if circular else merged
