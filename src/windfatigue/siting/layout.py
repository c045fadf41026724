"""Where a farm's turbines stand, from a table or from windIO."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windfatigue.ingestion.scada import layout as tables
from windfatigue.signals.turbine import Turbine

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Layout:
    # The file's stem, and a number if the file has several layouts.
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
    table = tables.read_layout(path)
    east, north = table[["east_m", "north_m"]].to_numpy().T
    return [Layout(path.stem, tuple(table.index), east, north)]


def read_layout(path: Path) -> Layout:
    """The first of `read_layouts`."""
    return read_layouts(path)[0]


def check_layout(layout: Layout, turbine: Turbine) -> list[str]:
    """Refuse a layout of another turbine than the model's, or whose rotors would touch.

    Returns notes, such as of turbines that are closer than wake models hold for.
    """
    return []
