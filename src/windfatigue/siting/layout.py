"""Where a farm's turbines stand, from a table or from windIO."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.turbine_match import Observed, Reference, by_figures, differences
from windfatigue.errors import InputError, listing
from windfatigue.formats.tables import read_table
from windfatigue.formats.units import canonical, in_unit
from windfatigue.ingestion.scada.keys import is_turbine_header
from windfatigue.ingestion.scada.layout import (
    layout_columns,
    layout_field,
    names_turbines,
    to_metres,
)
from windfatigue.signals.turbine import Turbine, YamlEntry, turbine_of, windio_figures
from windfatigue.siting import windio
from windfatigue.siting.resource import Floats, word_for

_POSITION = ["east_m", "north_m"]
_IN_DEGREES = {"east_m": "longitude", "north_m": "latitude"}
_FIGURES = ("rated_power", "rotor_diameter", "hub_height")
_MOST_TURBINES = 2000
# In rotor diameters: nearer than this is the near wake.
_NEAR_WAKE = 3
# In metres. Nothing but degrees gives so small a farm, and nothing but a slip so lonely a turbine.
_SMALLEST_FARM, _FURTHEST = 5, 50_000


@dataclass(frozen=True)
class Layout:
    # The file's stem, and the layout's key or number if the file has several.
    name: str
    turbines: tuple[str, ...]
    # [turbine], in metres.
    east: Floats
    north: Floats
    # What the file says of each turbine, by the Turbine's field: [turbine], NaN if it does not.
    stated: dict[str, Floats] = field(default_factory=dict)
    # The one type of a windIO farm, with its curves.
    turbine: Turbine | None = None
    notes: tuple[str, ...] = ()


def read_layouts(path: Path) -> list[Layout]:
    """A table has one, and a windIO farm may have several."""
    if not windio.is_windio(path):
        return [_layout(_of_table(path), path.stem, str(path))]
    farm = windio.descend(windio.root_of(path), "wind_farm")
    if not (entry := farm.get("layouts")) or not (found := windio.members(entry)):
        raise InputError(f"{path} has no `layouts`. Give a windIO wind farm or wind energy system.")
    if "coordinates" in found:
        found = {"": entry}
    return [
        _of_windio(each, farm, f"{path.stem} {key}" if len(found) > 1 else path.stem)
        for key, each in found.items()
    ]


def read_layout(path: Path) -> Layout:
    """The first of `read_layouts`."""
    first, *others = read_layouts(path)
    told = [f"{path} has {len(others) + 1} layouts, and the first is used."] if others else []
    return replace(first, notes=(*first.notes, *told))


def check_layout(layout: Layout, turbine: Turbine) -> list[str]:
    """Refuse a layout of another turbine than the model's, or whose rotors would touch.

    Returns notes, such as of turbines that are closer than wake models hold for.
    """
    others, none = {}, np.empty(0)
    for at, name in enumerate(layout.turbines):
        stated = {key: values[at] for key, values in layout.stated.items() if values[at] > 0}
        if why := by_figures(Reference(turbine), Observed(stated, none, none, 0, 0)).difference:
            others[name] = why
    if others:
        raise InputError(
            f"Layout {layout.name}: {differences(others)} Its loads do not carry over. Use a model "
            "of that turbine, or correct the layout."
        )
    notes = []
    if not any(getattr(turbine, key) for key in layout.stated):
        notes.append(f"Nothing shows that the turbines of {layout.name} are the model's.")
    diameter = turbine.rotor_diameter or np.nanmax(layout.stated.get("rotor_diameter", 0))
    distances, pair = _nearest(layout)
    apart = f"{pair} are {distances.min():,.0f} m apart"
    if distances.min() < diameter:
        raise InputError(
            f"Layout {layout.name}: {apart}, and the rotor is {diameter:g} m wide. Correct their "
            "positions, and check that these are in metres."
        )
    if distances.min() < _NEAR_WAKE * diameter:
        notes.append(
            f"In {layout.name}, {apart}, or {distances.min() / diameter:.1f} rotor diameters. "
            f"Wake models are not reliable below {_NEAR_WAKE}."
        )
    return notes


def _nearest(layout: Layout) -> tuple[Floats, str]:
    """Each turbine's distance to its nearest neighbour, and the names of the closest two."""
    places = layout.east + 1j * layout.north
    apart = np.abs(places[:, None] - places) + np.diag(np.full(len(places), np.inf))
    pair = np.unravel_index(apart.argmin(), apart.shape)
    return apart.min(axis=1), " and ".join(layout.turbines[at] for at in pair)


def _of_table(path: Path) -> pd.DataFrame:
    table = read_table(path, as_text=names_turbines)
    frame = table.frame.dropna(how="all")
    known, own = {layout_field(header) for header in frame}, {}
    for header in frame:
        word, is_text = word_for(header, "layout"), frame[header].dtype.kind not in "iuf"
        if canonical(table.units.get(header)) == "deg":
            word = _IN_DEGREES.get(layout_field(header) or word or "")
        elif layout_field(header) or (is_text and word != "hub_height"):
            continue
        if word and word not in known:
            if is_text:
                raise InputError(f"{path}, column '{header}' holds text. Give plain numbers.")
            own[header] = word
            known.add(word)
    if not (known >= set(_POSITION) or known >= {"latitude", "longitude"}):
        raise InputError(
            f"{path} is not a layout: its columns are {listing(frame)}. It needs `x` and `y` in "
            "metres, or `latitude` and `longitude`."
        )
    texts = [h for h in frame if frame[h].dtype == "str" and frame[h].is_unique]
    named = sorted(filter(names_turbines, frame), key=lambda header: not is_turbine_header(header))
    named += [header for header in texts if not layout_field(header) and len(frame) > 1]
    names = frame[named[0]].astype("str").str.strip() if named else _numbered(len(frame))
    frame = frame.drop(columns=named).rename(columns=own).assign(**{TURBINE: names})
    if (unnamed := frame[TURBINE].fillna("") == "").any():
        raise InputError(
            f"{path}: row {unnamed.argmax() + 1} has no name in '{named[0]}'. Name each turbine, "
            "or remove the row."
        )
    units = {own.get(header) or header: unit for header, unit in table.units.items()}
    found = layout_columns(replace(table, frame=frame, units=units))
    if "hub_height" in own.values():
        heights = frame["hub_height"].to_numpy(np.float64)
        found["hub_height"] = in_unit(heights, units.get("hub_height"), "m", str(path))
    return found.rename(
        columns={"rated_power_kw": "rated_power", "rotor_diameter_m": "rotor_diameter"}
    )


def _of_windio(entry: YamlEntry, farm: YamlEntry, name: str) -> Layout:
    x, y = entry.get("coordinates.x"), entry.get("coordinates.y")
    if x is None or y is None:
        raise InputError(f"{entry.place} has no `coordinates` with `x` and `y`. Give them.")
    east, north = windio.numbers(x).ravel(), windio.numbers(y).ravel()
    names = windio.texts(entry.get("turbine_identifiers")) or _numbered(len(east))
    kinds = windio.texts(entry.get("turbine_types")) or [""] * len(east)
    if not len(east) == len(north) == len(names) == len(kinds):
        raise InputError(
            f"{entry.place} has {len(east)} x, {len(north)} y, {len(names)} identifiers and "
            f"{len(kinds)} types. Give one of each for each turbine."
        )
    described = windio.members(several) if (several := farm.get("turbine_types")) else {}
    only = farm.get("turbines") or (next(iter(described.values())) if len(described) == 1 else None)
    types = {}
    for kind in dict.fromkeys(kinds):
        if source := described.get(kind) or (None if kind and described else only):
            types[kind] = turbine_of(windio_figures(source), source.path)
        elif described:
            raise InputError(
                f"{entry.place} does not say which of the types {listing(described)} each turbine "
                "is. Correct its `turbine_types`."
            )
    crs = "".join(windio.texts(entry.get("coordinates.crs")))
    in_degrees = re.search(r"(?i)longlat|latlong|lonlat|epsg:4326", crs)
    axes = _IN_DEGREES.values() if in_degrees else _POSITION
    frame = pd.DataFrame(dict(zip(axes, (east, north), strict=True)), names)
    for key in _FIGURES:
        frame[key] = [getattr(types.get(kind), key, None) or np.nan for kind in kinds]
    turbine = types[kinds[0]] if len(types) == 1 else None
    return replace(_layout(frame, name, entry.place), turbine=turbine)


def _numbered(count: int) -> list[str]:
    return [f"T{number:0{max(2, len(str(count)))}}" for number in range(1, count + 1)]


def _layout(frame: pd.DataFrame, name: str, place: str) -> Layout:
    notes = []
    if not 0 < len(frame) <= _MOST_TURBINES:
        raise InputError(
            f"{place} has {len(frame):,} turbines. Give from 1 to {_MOST_TURBINES:,}, a row each."
        )
    if len(twice := frame.index[frame.index.duplicated()].unique()):
        raise InputError(f"{place} lists {listing(twice)} twice. Give each turbine its own name.")
    axes = _POSITION if "east_m" in frame else ["latitude", "longitude"]
    if len(unplaced := frame.index[~np.isfinite(frame[axes]).all(axis=1)]):
        raise InputError(
            f"{place} gives no position for {listing(unplaced)}. Give it, or remove the turbine."
        )
    if axes != _POSITION:
        frame["east_m"], frame["north_m"] = to_metres(frame, place)
        notes.append(f"The latitudes and longitudes of {name} became metres from its centre.")
    east, north = frame[_POSITION].to_numpy(np.float64).T
    if axes == _POSITION and 0 < max(np.ptp(east), np.ptp(north)) < _SMALLEST_FARM:
        raise InputError(
            f"{place} puts all turbines within {_SMALLEST_FARM} m, so its positions seem to be "
            "degrees or kilometres. Give metres. For degrees, call the columns `longitude` and "
            "`latitude`, or in windIO give `crs: +proj=longlat`."
        )
    stated = {key: frame[key].to_numpy() for key in _FIGURES if key in frame and frame[key].any()}
    layout = Layout(name, tuple(frame.index), east, north, stated)
    distances, pair = _nearest(layout)
    if distances.min() < 1:
        raise InputError(f"{place}: {pair} stand on top of each other. Move or remove one.")
    if len(frame) > 1 and len(far := frame.index[distances > _FURTHEST]):
        notes.append(
            f"In {name}, no turbine is within {_FURTHEST / 1000:g} km of {listing(far)}. Check the "
            "positions."
        )
    return replace(layout, notes=tuple(notes))
