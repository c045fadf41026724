"""A farm's layout, from a table of its turbines."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import TURBINE
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats import units
from windfatigue.formats.tables import RawTable, read_table, split_unit
from windfatigue.ingestion.scada.headers import WORDS, fold, recognise, recognise_del
from windfatigue.ingestion.scada.keys import is_time_header, is_turbine_header

_FIELDS: dict[str, str] = WORDS["layout"]
# The WGS 84 ellipsoid.
_EQUATOR_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


@lru_cache(maxsize=4096)
def layout_field(header: str) -> str | None:
    folded = fold(split_unit(header)[0])
    return next((name for name, words in _FIELDS.items() if re.fullmatch(words, folded)), None)


def names_turbines(header: str) -> bool:
    return is_turbine_header(header) or fold(header) in ("name", "title", "id", "label")


def _fields(headers: pd.Index) -> dict[str, str]:
    found = {field: header for header in headers[::-1] if (field := layout_field(header))}
    if names := sorted(filter(names_turbines, headers), key=lambda h: not is_turbine_header(h)):
        found[TURBINE] = names[0]
    return found


def _has_positions(found: dict[str, str]) -> bool:
    pairs = ({"east_m", "north_m"}, {"latitude", "longitude"})
    return TURBINE in found and any(pair <= found.keys() for pair in pairs)


def is_layout(table: RawTable) -> bool:
    headers = table.frame.columns
    measures = any(recognise(h) or recognise_del(h) or is_time_header(h) for h in headers)
    return _has_positions(_fields(headers)) and not measures


def read_layout(path: Path) -> pd.DataFrame:
    """The turbines' `east_m` and `north_m`, and `rated_power_kw` and `rotor_diameter_m` if given.

    Latitude and longitude become metres from the farm's centre.
    """
    return layout_of([read_table(path, as_text=names_turbines)])


def layout_of(tables: list[RawTable]) -> pd.DataFrame:
    name = listing(table.name for table in tables)
    layout = (
        pd.concat(map(layout_columns, tables)).reset_index().drop_duplicates().set_index(TURBINE)
    )
    if layout.index.has_duplicates:
        twice = layout.index[layout.index.duplicated()][0]
        raise InputError(f"{name} lists the turbine {twice} twice. Keep one row for each.")
    if "east_m" not in layout:
        layout["east_m"], layout["north_m"] = to_metres(layout, name)
    if len(layout) > 1 and 0 < np.hypot(layout.east_m.std(), layout.north_m.std()) < 5:
        raise InputError(
            f"{name} puts all turbines within a few metres. Give positions in metres, "
            "or call the columns `latitude` and `longitude` if they are degrees."
        )
    if (unplaced := layout[["east_m", "north_m"]].isna().any(axis=1)).any():
        warn(f"{name} gives no position for {listing(layout.index[unplaced])}.")
    return layout.loc[~unplaced, [c for c in _FIELDS if c in layout and not c.endswith("itude")]]


def layout_columns(table: RawTable) -> pd.DataFrame:
    found = _fields(table.frame.columns)
    if not _has_positions(found):
        raise InputError(
            f"{table.name} is not a layout. It needs a column `turbine`, and either "
            "`east_m` and `north_m`, or `latitude` and `longitude`."
        )
    frame = table.frame.dropna(subset=found[TURBINE])
    index = pd.Index(frame[found.pop(TURBINE)].astype("str"), name=TURBINE)
    if not {"east_m", "north_m"} <= found.keys():
        found = {field: h for field, h in found.items() if field not in ("east_m", "north_m")}
    columns = {}
    for field, header in found.items():
        if frame[header].dtype.kind not in "iuf":
            raise InputError(
                f"{table.name}, column '{header}': '{frame[header].iloc[0]}' is not a number. "
                "Give plain numbers, and angles in decimal degrees."
            )
        values = frame[header].to_numpy(np.float64)
        unit, place = units.canonical(table.units.get(header)), f"{table.name}, column '{header}'"
        unit = None if unit == "-" else unit
        if field == "rated_power_kw":
            suffix = re.fullmatch(_FIELDS[field], fold(split_unit(header)[0]))
            unit = unit or (suffix and suffix["unit"] and suffix["unit"].upper())
            largest = np.nanmax(values, initial=0)
            if not unit and largest and not 30 <= largest <= 40_000:
                unit = "MW" if largest < 30 else "W"
                warn(f"{table.name}: '{header}' has no unit, and by its size is read as {unit}.")
            values = units.in_unit(values, unit, "kW", place)
        elif field.endswith("_m"):
            values = units.in_unit(values, unit, "m", place)
        columns[field] = values
    return pd.DataFrame(columns, index)


def to_metres(layout: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """On the plane that touches the ellipsoid at the farm's centre, to first order."""
    if (layout.latitude.abs() > 90).any() or (layout.longitude.abs() > 360).any():
        raise InputError(f"{name} has a latitude or longitude out of range. Give decimal degrees.")
    centre = np.radians(layout.latitude.mean())
    eastward = (layout.longitude - layout.longitude.max() + 180) % 360 - 180
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(centre) ** 2
    parallel = _EQUATOR_RADIUS / np.sqrt(flattening) * np.cos(centre)
    meridian = _EQUATOR_RADIUS * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    east = parallel * np.radians(eastward - eastward.mean())
    return east, meridian * (np.radians(layout.latitude) - centre)
