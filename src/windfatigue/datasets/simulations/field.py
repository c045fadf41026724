"""A wind field as the record of wind that a simulation of it would have written."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from windfatigue.datasets.schema import Recipe, SeriesChannel
from windfatigue.datasets.simulations.window import Window
from windfatigue.errors import InputError, listing
from windfatigue.formats.record_file import Record
from windfatigue.formats.turbsim import WindField, read_bts

# InflowWind's names end in the component.
_COMPONENTS = {"vely": 1, "velz": 2}


def field_window(
    path: Path, channels: list[str], points: Sequence[SeriesChannel], recipe: Recipe
) -> Window:
    """These channels, of which `points` gives the places, at the times of the training rows."""
    field = read_bts(path)
    places = {p.name: (p.y, p.z) for p in points if p.y is not None and p.z is not None}
    notes = []
    if recipe.wind and (hub := recipe.wind[0].name) in channels and hub not in places:
        places[hub] = (0.0, field.hub_height)
        notes.append(f"The place of {hub} is not recorded, so it is taken at each field's hub.")
    if unplaced := [name for name in channels if name not in places]:
        raise InputError(
            f"{path} is a wind field, and the model needs {listing(unplaced)}: not wind at a known "
            "place. Give simulation outputs instead, or, for wind channels, ingest the training "
            "data again with the positions of its wind points."
        )
    start = _start(path, field, recipe)
    time = start + np.arange(round(recipe.duration / recipe.time_step) + 1) * recipe.time_step
    try:
        values = {
            name: field.at(*places[name], time, _COMPONENTS.get(name[-4:].casefold(), 0))
            for name in channels
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Window(Record(path, time, values, dict.fromkeys(values, "m/s")), start, notes)


def _start(path: Path, field: WindField, recipe: Recipe) -> float:
    """Where the training rows began if the field reaches, else to end with its usable part."""
    spare = field.duration - recipe.duration
    if spare < -1.01 * field.time_step:
        raise InputError(
            f"{path} is too short: it gives {field.duration:g} s of wind, and the model needs "
            f"{recipe.duration:g} s. Make a longer field."
        )
    start = recipe.transient if recipe.start is None else recipe.start
    if start is not None and (field.periodic or start <= spare):
        return start
    # TurbSim lengthens a field that is not periodic by the time that its width takes to pass.
    return max(0.0, spare - field.time_shift)
