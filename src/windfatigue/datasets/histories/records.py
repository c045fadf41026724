"""High-rate files as a dataset with a row for each instant."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.histories.bending import ring_moments, turned
from windfatigue.datasets.histories.recipe import HistoryRecipe
from windfatigue.datasets.histories.resampling import Floats, resample
from windfatigue.datasets.histories.streams import Stream
from windfatigue.datasets.schema import ID, RECORD, TIME, TIMESTAMP, TURBINE, Column, Schema
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.record_file import RecordFile
from windfatigue.formats.units import convert

MOST_INSTANTS = 50_000_000
_FEWEST_INSTANTS = 2


def record_table(
    files: Sequence[RecordFile], columns: Mapping[str, Column], recipe: HistoryRecipe
) -> pd.DataFrame:
    """One record's `time`, its `timestamp` if it has them, and these columns in their units.

    The first file sets the times. An instant is NaN in a column whose channel has a gap there.
    """
    own = files[0]
    start = max(float(own.time[0]), recipe.transient or -np.inf)
    count = int(np.floor((own.time[-1] - start) * recipe.rate + 1e-3)) + 1
    if not _FEWEST_INSTANTS <= count <= MOST_INSTANTS:
        raise InputError(
            f"{own.path} gives {max(count, 0):,} instants at {recipe.rate:g} Hz from {start:g} s "
            f"on, and a record has from {_FEWEST_INSTANTS} to {MOST_INSTANTS:,}. Check its times."
        )
    grid = start + np.arange(count) / recipe.rate
    streams = [Stream.of(file) for file in files]

    def read(name: str, unit: str | None, angle: bool = False, stated: str | None = None) -> Floats:
        holders = [
            (file, stream) for file, stream in zip(files, streams, strict=True) if name in file
        ]
        if not holders:
            hint = suggestion(name, [each for stream in streams for each in stream.units])
            raise InputError(f"{listing(f.path for f in files)} has no channel '{name}'. {hint}")
        result = np.full(count, np.nan)
        for file, stream in holders:
            record = file.read([name])
            values = record.values(name, unit)
            if unit in ("strain",) and record.units[name] is None:
                values = convert(values, stated or _no_strain_unit(file.path, name), unit)
            part = resample(file.time + stream.offset(streams[0]), values, grid, recipe.rate, angle)
            result = np.where(np.isnan(result), part, result)
        return result

    def bending(channel: str, unit: str | None) -> Floats:
        name, fore_aft = channel.removesuffix("_fore_aft"), channel.endswith("_fore_aft")
        name = name.removesuffix("_side_side")
        if "yaw" not in recipe.roles:
            raise InputError(f"{channel} is turned by the yaw. Name it: --set roles.yaw=CHANNEL.")
        if ring := recipe.rings.get(name):
            strains = [read(gauge, "strain", stated=ring.unit) for gauge in ring.gauges]
            north, east = ring_moments(np.stack(strains, axis=1), ring)
        else:
            north, east = (read(source, unit) for source in recipe.sources(channel))
        return turned(north, east, read(recipe.roles["yaw"], "deg", True))[not fore_aft]

    table = pd.DataFrame({TIME: grid.round(6)})
    if streams[0].origin is not None:
        table[TIMESTAMP] = streams[0].origin + pd.to_timedelta((grid * 1e6).round(), "us")
    for name, column in columns.items():
        derived = recipe.sources(name) and not any(name in file for file in files)
        table[name] = (
            bending(name, column.unit) if derived else read(name, column.unit, column.circular)
        )
    _say_gaps(own.path, table, list(columns), recipe.rate)
    return table


def as_dataset(
    name: str, records: Mapping[str, pd.DataFrame], schema: Schema, turbine: str
) -> Dataset:
    """A row's id is `<record>/<time>`."""
    tables = [
        table.assign(**{RECORD: record, TURBINE: turbine}) for record, table in records.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    keys = [RECORD, TURBINE, TIME]
    if TIMESTAMP in table:
        keys += [TIMESTAMP] if table[TIMESTAMP].notna().all() else []
    times = pa.array(table[TIME]).cast(pa.large_string())
    ids = pc.binary_join_element_wise(
        pa.array(table[RECORD]), times, pa.scalar("/", pa.large_string())
    )
    index = pd.Index(pd.array(ids, dtype="str"), name=ID)
    return Dataset(name, table[[*keys, *schema.columns]].set_axis(index), schema)


def record_names(paths: Sequence[Path]) -> list[str]:
    """The files' stems, with as many of their folders as it takes to tell them apart."""
    parts = [path.absolute().with_suffix("").parts for path in paths]
    for depth in range(1, max(map(len, parts))):
        if len(set(names := ["/".join(each[-depth:]) for each in parts])) == len(paths):
            return names
    return [f"{path.stem}#{index + 1}" for index, path in enumerate(paths)]


def _no_strain_unit(path: Path, name: str) -> str:
    raise InputError(
        f"{path} does not say whether {name} is in strain or microstrain. Give the ring's `unit`."
    )


def _say_gaps(path: Path, table: pd.DataFrame, names: list[str], rate: float) -> None:
    missing = table[names].isna()
    if empty := [name for name in names if missing[name].all()]:
        raise InputError(f"{path}: {listing(empty)} has no values in the record's time. Check it.")
    if (gaps := missing.any(axis=1)).any():
        lacking = [name for name in names if missing[name].any()]
        warn(
            f"{path}: {gaps.sum() / rate:,.1f} s lie in gaps of {listing(lacking, most=4)}, the "
            f"first at {table[TIME][gaps].iloc[0]:g} s. No gap is bridged."
        )
