"""Inputs from neighbouring turbines, joined on time (Tsaklis 2025, sections 4.5 and 4.6)."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, Column, Task
from windfatigue.datasets.screening.faults import is_timed, stamps_of
from windfatigue.datasets.screening.limits import PITCH, POWER, WIND, Values, sound_values
from windfatigue.datasets.screening.sensors import Trace, ceiling, stuck
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.settings import Settings

_THESIS_COLUMNS = (WIND, POWER, "nacelle_position_mean", PITCH)


class NeighbourSettings(Settings):
    method: Literal["none", "scada", "loads"] = "none"
    # How many of the nearest turbines, for a turbine that `turbines` does not list.
    count: PositiveInt = 3
    turbines: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    # What each neighbour gives. None: four SCADA means for `scada`, the targets for `loads`.
    columns: tuple[str, ...] | None = None


class NeighbourInput(Settings):
    turbine: str
    source: str
    column: Column
    # A load above this is a spike.
    ceiling: float | None = None

    @property
    def name(self) -> str:
        return f"{self.turbine}.{self.source}"

    def read(self, rows: Dataset) -> Values:
        unit = rows.schema.columns.get(self.source, self.column).unit
        if unit and self.column.unit and unit != self.column.unit:
            raise InputError(
                f"{self.source} is in {unit} in {rows.name}, and the model takes it from "
                f"{self.turbine} in {self.column.unit}. Convert it."
            )
        return sound_values(rows, self.source)

    def screened(self, context: dict[str, Values]) -> Values:
        signal = Trace(self.source, self.column, context)
        faulty = stuck(signal, signal)
        if self.ceiling is not None:
            faulty |= signal.values > self.ceiling
        return np.where(faulty, np.nan, signal.values)


class Neighbours(Settings):
    """The inputs that one turbine's model takes from others, each named `<turbine>.<column>`."""

    inputs: tuple[NeighbourInput, ...] = ()

    @property
    def turbines(self) -> list[str]:
        return list(dict.fromkeys(each.turbine for each in self.inputs))

    @property
    def columns(self) -> dict[str, Column]:
        return {each.name: each.column for each in self.inputs}

    @property
    def source_columns(self) -> list[str]:
        return list(dict.fromkeys(each.source for each in self.inputs))

    def join(self, own: Dataset, farm: Dataset) -> Dataset:
        """`own` with the added inputs: NaN where a neighbour's value is absent or faulty."""
        if not self.inputs:
            return own
        added = {name: np.full(len(own), np.nan) for name in self.columns}
        if is_timed(own) and is_timed(farm):
            wanted = stamps_of(own)
            for turbine in self.turbines:
                rows = farm.of_turbine(turbine)
                if not len(rows):
                    continue
                times, slots = np.unique(stamps_of(rows), return_inverse=True)
                nearest = np.searchsorted(times, wanted).clip(max=len(times) - 1)
                found = times[nearest] == wanted
                inputs = [each for each in self.inputs if each.turbine == turbine]
                context = {
                    each.source: _agreed(each.read(rows), slots, len(times)) for each in inputs
                }
                for each in inputs:
                    added[each.name][found] = each.screened(context)[nearest[found]]
        return own.with_columns(added, self.columns)


def _agreed(values: Values, slots: np.ndarray, count: int) -> Values:
    """One value for each stamp. Where a repeated stamp has different values, none is trusted."""
    low, high = np.full(count, np.nan), np.full(count, np.nan)
    if count == len(values):
        low[slots] = values
        return low
    np.fmin.at(low, slots, values)
    np.fmax.at(high, slots, values)
    return np.where(low == high, low, np.nan)


def choose_neighbours(
    dataset: Dataset,
    turbine: str,
    task: Task,
    settings: NeighbourSettings,
    fitted_at: pd.Series | None = None,
) -> Neighbours:
    """Pick from the whole farm. Spike fences come from the times `fitted_at`, or else from all."""
    if settings.method == "none":
        return Neighbours()
    if not is_timed(dataset):
        raise InputError(
            f"neighbours={settings.method} joins turbines on time, and {dataset.name} has no "
            "timestamps. Use neighbours=none."
        )
    sources = _sources(dataset, task, settings)
    has = dataset.has_values(sources)
    able = [str(name) for name in has.index[has.any(axis=1)] if name != turbine]
    for name in [*settings.turbines, *settings.turbines.get(turbine, ())]:
        if name not in has.index:
            raise InputError(
                f"neighbours.turbines names '{name}', which is not in {dataset.name}. "
                + suggestion(name, map(str, has.index))
            )
    if turbine in settings.turbines:
        chosen = list(dict.fromkeys(settings.turbines[turbine]))
        for name in chosen:
            if name not in able:
                cause = (
                    "is that turbine itself" if name == turbine else f"has no {listing(sources)}"
                )
                raise InputError(f"neighbours.turbines.{turbine}: {name} {cause}. Leave it out.")
    elif not able:
        raise InputError(
            f"No turbine of {dataset.name} besides {turbine} has {listing(sources)}. "
            "Use neighbours=none."
        )
    else:
        chosen = _nearest(dataset, turbine, able, settings.count)

    inputs = []
    for name in chosen:
        for source in (source for source in sources if has.loc[name, source]):
            column = dataset.schema.columns[source]
            fence = _ceiling(dataset.of_turbine(name), source, fitted_at) if column.is_del else None
            optional = column.replace(optional=True)
            inputs.append(
                NeighbourInput(turbine=name, source=source, column=optional, ceiling=fence)
            )
    return Neighbours(inputs=tuple(inputs))


def _ceiling(rows: Dataset, source: str, fitted_at: pd.Series | None) -> float | None:
    if fitted_at is not None:
        rows = rows.take(rows.table[TIMESTAMP].isin(fitted_at))
    fence = ceiling(sound_values(rows, source))
    return fence if np.isfinite(fence) else None


def _sources(dataset: Dataset, task: Task, settings: NeighbourSettings) -> list[str]:
    known = dataset.schema.columns
    if settings.columns is None:
        wanted = task.targets if settings.method == "loads" else _THESIS_COLUMNS
        sources = [name for name in wanted if name in known]
    else:
        sources = list(dict.fromkeys(settings.columns))
    for name in sources:
        if name not in known:
            raise InputError(
                f"neighbours.columns: {dataset.name} has no column '{name}'. "
                + suggestion(name, known)
            )
    if not sources:
        raise InputError(
            f"neighbours={settings.method} has nothing to take from {dataset.name}. "
            f"Set neighbours.columns to some of {listing(known)}."
        )
    return sources


def _nearest(dataset: Dataset, turbine: str, able: list[str], count: int) -> list[str]:
    places = {name: np.array(place) for name, place in dataset.positions.items()}
    placed = [name for name in able if name in places]
    if turbine in places and placed:
        distances = {name: ((places[name] - places[turbine]) ** 2).sum() for name in placed}
        return sorted(placed, key=lambda name: (distances[name], name))[:count]
    if len(able) <= count:
        return able
    raise InputError(
        f"{dataset.name} has no layout that places {turbine} and its neighbours. Add a layout.csv "
        "with turbine, east_m and north_m, or name them, as in "
        f"neighbours.turbines.{turbine}=[{able[0]}]."
    )
