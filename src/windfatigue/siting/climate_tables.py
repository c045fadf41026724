"""The wind resource in a table: of Weibull sectors, of bins, or of a mast's records."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gamma

from windfatigue.datasets.screening.limits import coded
from windfatigue.errors import InputError, listing
from windfatigue.formats.tables import RawTable, read_table
from windfatigue.formats.tables.times import parse_times
from windfatigue.formats.units import canonical, in_unit
from windfatigue.ingestion.scada.headers import recognise, sensor_height
from windfatigue.ingestion.scada.keys import is_time_header, is_turbine_header
from windfatigue.signals.catalogue import fold, role_of
from windfatigue.siting.resource import (
    BINS,
    DIRECTION,
    SCALE,
    SECTORS,
    SHAPE,
    SHEAR,
    SPEED,
    STD,
    TI,
    TI_STD,
    WORDS,
    Floats,
    Resource,
    condition_of,
    shear_between,
    word_for,
)

_UNITS = {SCALE: "m/s", TI_STD: "-", "height": "m", "start": "deg", "end": "deg"}
_OF_SECTORS = {SCALE, SHAPE, BINS, "count", "sector", "start", "end", "height"}
_HEIGHT = re.compile(r"(?<![\d.])[1-9]\d{1,2}(?:\.\d+)? ?m?(?![a-z\d])")
# In m/s: in less wind, two anemometers do not show the shear.
_LEAST_WIND = 3


def read_resource(path: Path, hub_height: float | None, wanted: Collection[str]) -> Resource:
    table = read_table(path, as_text=lambda header: word_for(header, "climate") == "sector")
    headers: dict[str, list[str]] = {}
    # A plain name goes before a letter, since `u` and `v` may be a sonic anemometer's components.
    for header in sorted(table.frame, key=lambda header: len(fold(header)) == 1):
        if role := _role(header, wanted):
            headers.setdefault(role, []).append(header)
    stamps = [h for h in table.frame if is_time_header(h) or table.frame[h].dtype.kind == "M"]
    is_summary = not stamps and headers.keys() & {SCALE, SHAPE, BINS, "count"}
    if {SCALE, SHAPE} <= headers.keys() or (is_summary and STD not in headers):
        return _sectors(table, headers)
    if not {SPEED, DIRECTION} <= headers.keys():
        raise InputError(
            f"{path} is not a climate: its columns are {listing(table.frame)}. A table of sectors "
            "needs `direction`, `frequency`, `A` and `k`. A mast's record needs `wind_speed`, "
            "`wind_speed_std` and `wind_direction`."
        )
    sensors = {role: own for role, own in headers.items() if role not in _OF_SECTORS | {TI_STD}}
    resource = _records(table, sensors, hub_height)
    with suppress(InputError):
        resource.notes += _coverage(table, stamps[0]) if stamps else []
    if any(is_turbine_header(h) and table.frame[h].nunique() > 1 for h in table.frame):
        resource.notes.append(
            "The records are of several turbines, whose wind is already waked. So wakes count "
            "twice: give a mast's record instead."
        )
    return resource


def _role(header: str, wanted: Collection[str]) -> str | None:
    if (signal := recognise(header)) and signal.role in (SPEED, DIRECTION):
        by_statistic = {None: signal.role, "mean": signal.role}
        return (by_statistic | ({"std": STD} if signal.role == SPEED else {})).get(signal.statistic)
    for text in (header, _HEIGHT.sub("", header)):
        if role := word_for(text, "climate") or condition_of(text, wanted):
            return role
    return None


def _height(header: str) -> float | None:
    return height if 0 < (height := sensor_height(header.split(" (")[0])) < math.inf else None


def _numbers(table: RawTable, cells: pd.Series, role: str) -> Floats:
    """In the role's unit."""
    header = str(cells.name)
    place = f"{table.name}, column '{header}'"
    unit = canonical(table.units.get(header) or getattr(recognise(header), "unit", None))
    if cells.dtype.kind not in "iuf":
        text = cells.astype("str").str.strip()
        unit = "%" if text.str.endswith("%").any() else unit
        text = text.str.rstrip(" %°").str.replace(",", ".").str.replace("−", "-")
        numbers = pd.to_numeric(text, errors="coerce")
        if role in (DIRECTION, "sector"):
            points = {name: 22.5 * at for at, name in enumerate(WORDS["compass"])}
            ends = text.str.extract(r"^(-?[\d.]+)°? ?(?:-|–|to) ?([\d.]+)$")
            start, end = (pd.to_numeric(ends[side], errors="coerce") for side in (0, 1))
            numbers = numbers.fillna(text.str.lower().map(points)).fillna(_middle(start, end))
        if (bad := numbers.isna() & (text.fillna("") != "")).any():
            raise InputError(f"{place}: '{cells[bad].iloc[0]}' is not a number. Correct it.")
        cells = numbers
    values = cells.to_numpy(np.float64, na_value=np.nan)
    if role not in (BINS, "count"):
        values = np.where(coded(values), np.nan, values)
    to_unit = _UNITS.get(role) or role_of(role).unit
    return np.asarray(in_unit(values, None if unit == "-" else unit, to_unit, place))


def _middle(start: Any, end: Any) -> Any:
    return (start + (end - start) % 360 / 2) % 360


def _sectors(table: RawTable, headers: dict[str, list[str]]) -> Resource:
    frame, name, notes = table.frame.dropna(how="all"), table.name, []
    for role, own in headers.items():
        if len(own) > 1 and role not in (DIRECTION, "sector"):
            raise InputError(f"{name}: {listing(own)} all give the {role}. Keep one of them.")
    if len(frame) > 1:
        for header in frame.select_dtypes("str"):
            frame = frame[~frame[header].fillna("").map(fold).str.fullmatch(WORDS["total"])]
    used = {role: own[0] for role, own in headers.items() if frame[own[0]].notna().any()}
    if used.keys() & {DIRECTION, "start"}:
        used.pop("sector", None)
    columns = {role: _numbers(table, frame[header], role) for role, header in used.items()}
    if unused := [header for header in frame if header not in used.values()]:
        notes.append(f"These columns of the climate are not used: {listing(unused)}.")
    heights = columns.pop("height", [_height(used.get(SCALE) or used.get(SPEED, ""))])
    if len(set(heights)) > 1:
        raise InputError(f"{name} has several heights. Keep the rows of the one nearest the hub.")
    if (counts := columns.pop("count", None)) is not None:
        columns.setdefault(BINS, counts / (np.nansum(counts) or 1))
    is_weibull = bool(columns.keys() & {SCALE, SHAPE})
    directions = _directions(columns, len(frame), is_weibull, notes)
    # With a row for each sector, a speed is the sector's mean.
    speeds = columns.pop(SPEED, None)
    if is_weibull and speeds is not None and len(set(directions)) == len(frame):
        mean, speeds = speeds, None
        if SHAPE in columns:
            with np.errstate(all="ignore"):
                columns.setdefault(SCALE, mean / gamma(1 + 1 / columns[SHAPE]))
    if len(set(directions)) == 1 and is_weibull:
        columns.setdefault(BINS, np.ones(len(frame)))
    has_bins = speeds is not None and (len(set(directions)) < len(frame) or len(set(speeds)) == 1)
    is_binned = has_bins and not is_weibull
    needed = {BINS: "frequency"} | ({} if is_binned else {SCALE: "A", SHAPE: "k"})
    if lacking := [f"`{header}`" for role, header in needed.items() if role not in columns]:
        raise InputError(
            f"{name} has no column {' or '.join(lacking)}, among {listing(frame)}. A table of "
            "sectors needs `direction`, `frequency`, and the Weibull scale `A` and shape `k`."
        )
    keys = np.c_[directions, np.zeros(len(frame)) if speeds is None else speeds]
    for faulty, fault in (
        (np.isnan(keys).any(axis=1), "has no direction or speed"),
        (pd.DataFrame(keys).duplicated().to_numpy(), "repeats an earlier row's sector"),
    ):
        if faulty.any():
            raise InputError(f"{name}: row {faulty.argmax() + 1} {fault}. Correct or remove it.")
    (centres, row), (bins, column) = (np.unique(each, return_inverse=True) for each in keys.T)
    if len(centres) * len(bins) > 1e6:
        raise InputError(f"{name} has too many directions and speeds. Put them into bins.")
    values = {}
    for role, cells in columns.items():
        grid = np.full((1, len(centres), len(bins)), 0.0 if role == BINS and is_binned else np.nan)
        grid[0, row, column] = cells
        values[SECTORS if role == BINS and not is_binned else role] = grid
    return Resource(name, values, centres, None if speeds is None else bins, heights[0], notes)


def _directions(
    columns: dict[str, Floats], rows: int, is_weibull: bool, notes: list[str]
) -> Floats:
    """The centre of each row's sector. The columns that give it are taken out."""
    centres, sectors, start, end = (
        columns.pop(role, None) for role in (DIRECTION, "sector", "start", "end")
    )
    if start is not None and end is not None:
        return np.asarray(_middle(start, end))
    in_order = np.arange(rows, dtype=np.float64) * is_weibull
    centres = next(each for each in (centres, sectors, start, in_order) if each is not None)
    distinct = np.unique(centres)
    if 1 < len(distinct) <= 72 and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all():
        notes.append(
            f"The {len(distinct)} sectors have no angles. They are taken to be equal and to run "
            "clockwise, with the first centred on north."
        )
        return np.asarray((centres - distinct[0]) * 360 / len(distinct))
    return centres


def _records(table: RawTable, headers: dict[str, list[str]], hub_height: float | None) -> Resource:
    """Of each signal, the sensor nearest the hub. Others at its height fill its gaps."""
    frame, aim = table.frame, hub_height or 1000

    def nearest(own: list[str]) -> list[str]:
        first = min(own, key=lambda header: abs((_height(header) or -1000) - aim))
        height = _height(first)
        return [header for header in own if _height(header) == height] if height else [first]

    def merged(own: list[str], role: str) -> Floats:
        values = np.full(len(frame), np.nan)
        for header in own:
            values = np.where(np.isnan(values), _numbers(table, frame[header], role), values)
        return values[None]

    filled = {role: [h for h in own if frame[h].notna().any()] for role, own in headers.items()}
    filled |= {role: filled[role] or headers[role] for role in (SPEED, DIRECTION)}
    used = {role: nearest(own) for role, own in filled.items() if own}
    if STD in used:
        used.pop(TI, None)
    values = {role: merged(own, role) for role, own in used.items()}
    notes = [f"The climate is from {listing((h for own in used.values() for h in own), 12)}."]
    height = _height(used[SPEED][0])
    apart = [h for h in filled[SPEED] if height and abs((_height(h) or height) / height - 1) > 0.1]
    if height and apart and SHEAR not in values:
        second = nearest(apart)
        speeds, other = (values[SPEED], merged(second, SPEED)), _height(second[0]) or height
        shear = shear_between(speeds, (height, other))
        values[SHEAR] = np.where(np.minimum(*speeds) >= _LEAST_WIND, shear, np.nan)
        notes.append(f"The shear follows from the wind at {other:g} and {height:g} m.")
    return Resource(table.name, values, height=height, notes=notes)


def _coverage(table: RawTable, header: str) -> list[str]:
    stamps = parse_times(table.frame[header], table.name).values
    distinct = np.unique(stamps[~np.isnat(stamps)])
    if len(distinct) < 2:
        return []
    minutes = np.diff(distinct) / np.timedelta64(1, "m")
    step, days = float(np.median(minutes)), minutes.sum() / 1440
    share = min(1, len(distinct) * step / (minutes.sum() + step))
    notes = [
        f"The records span {days:,.0f} days and fill {share:.0%} of them. They stand for the whole "
        "life, with no correction for the seasons or the long term."
    ]
    if days * share < 330:
        notes.append("The records hold less than a year, so some seasons are missing or short.")
    if step < 1440 and round(step) != 10:
        notes.append(f"The records are {step:.3g} minutes apart, and are taken as ten-minute ones.")
    if step < 1440 and (repeated := (~np.isnat(stamps)).sum() - len(distinct)):
        notes.append(f"{repeated:,} records repeat the time of another, and each one counts.")
    return notes
