"""All that a database keeps of one output. It depends on no other file, so it can be cached."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Column, SeriesChannel, SeriesLayout
from windfatigue.datasets.simulations import channels as known
from windfatigue.datasets.simulations import measures
from windfatigue.datasets.simulations.options import SimulationOptions
from windfatigue.datasets.simulations.window import STATISTICS, Window, cut
from windfatigue.errors import InputError, listing
from windfatigue.formats.records import open_record


@dataclass(frozen=True)
class Summary:
    # The times at which the record begins and ends, and at which the window begins.
    first: float
    last: float
    start: float
    time_step: float
    # By channel.
    units: dict[str, str | None]
    exponents: dict[str, float]
    # Why a channel that the file lists has no values.
    unusable: dict[str, str]
    # By column.
    values: dict[str, float]
    hub: str | None
    notes: list[str]
    series_names: list[str]
    # [channel, time].
    series: NDArray[np.float32]


def summarise(path: Path, options: SimulationOptions) -> Summary:
    file = open_record(path)
    asked = [*(options.channels or ()), *(options.series or ()), *options.wind_points]
    asked += [options.hub_wind] if options.hub_wind else []
    folded = {name.casefold() for name in asked}
    names = [name for name in known.available(file) if name.casefold() not in folded]
    names = list(dict.fromkeys([*names, *asked]))
    window = cut(file, names, options.transient, options.duration)
    empty = [name for name in names if name not in asked and not _has_values(window, name)]
    names = [name for name in names if name not in empty]
    unusable = dict.fromkeys(empty, "has no values") | {
        file.names[index]: cause
        for index, cause in file.unusable.items()
        if file.names[index] not in file
    }
    units = {name: known.standard_unit(window.unit(name)) for name in names}
    exponents = _exponents(path, units, options)
    values = {
        name: measures.measure(window, name, column)
        for name, column in columns_of(units, exponents, options).items()
    }
    hubs = [options.hub_wind] if options.hub_wind else known.hub_winds(names)
    hub = hubs[0] if hubs else None
    if len(hubs) > 1:
        window.notes.append(
            f"The first of {listing(hubs, most=4)} is taken as the wind at the hub. If it is "
            "another, name it with --set hub_wind=NAME."
        )
    if options.cases is None:
        values |= _conditions(window, hub, options)
    kept = options.series
    if kept is None:
        wind = [*filter(None, [hub]), *known.wind_points(names), *options.wind_points]
        kept = (*wind, *(name for name in known.ACCELERATIONS if name in names))
    series_names = list(dict.fromkeys(kept))
    layout = layout_of(series_names, units, options)
    return Summary(
        first=float(file.time[0]),
        last=float(file.time[-1]),
        start=window.start,
        time_step=window.record.time_step,
        units=units,
        exponents=exponents,
        unusable=unusable,
        values=values,
        hub=hub,
        notes=window.notes,
        series_names=series_names,
        series=measures.measure_series(window, layout) if layout else np.empty(0, np.float32),
    )


def _has_values(window: Window, name: str) -> bool:
    channels = window.record.channels
    parts = (name,) if name in channels else known.MAGNITUDES[name]
    return not any(np.isnan(channels[part]).all() for part in parts)


def columns_of(
    units: dict[str, str | None], exponents: dict[str, float], options: SimulationOptions
) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for name, unit in units.items():
        columns |= dict.fromkeys((f"{name}_{kind}" for kind in STATISTICS), Column(unit=unit))
    for name, exponent in exponents.items():
        columns[f"{name}_del"] = Column(
            unit=units[name],
            wohler_exponent=exponent,
            equivalent_cycles=options.neq or options.duration,
            counting=options.counting,
        )
    return columns


def layout_of(
    names: list[str], units: dict[str, str | None], options: SimulationOptions
) -> SeriesLayout | None:
    if not names:
        return None
    channels = tuple(_placed(name, units[name], options) for name in names)
    return SeriesLayout(channels=channels, rate=options.series_rate, samples=options.samples)


def wind_of(hub: str | None, options: SimulationOptions) -> tuple[SeriesChannel, ...]:
    names = dict.fromkeys([hub, *options.wind_points] if hub else [])
    return tuple(_placed(name, "m/s", options) for name in names)


def _placed(name: str, unit: str | None, options: SimulationOptions) -> SeriesChannel:
    y, z = options.wind_points.get(name, (None, None))
    return SeriesChannel(name=name, unit=unit, y=y, z=z)


def _exponents(
    path: Path, units: dict[str, str | None], options: SimulationOptions
) -> dict[str, float]:
    exponents = {}
    for name, given in (options.channels or dict.fromkeys(units)).items():
        if exponent := given or known.default_exponent(name, units[name]):
            exponents[name] = exponent
        elif options.channels:
            raise InputError(
                f"{path}: {name} is no force or moment, so it has no usual Wöhler exponent. "
                f"Give one, as in --channel {name}:4."
            )
    if not exponents:
        raise InputError(
            f"{path} has no channel in a unit of force or moment among {listing(units)}. "
            "Name the loads, as in --channel NAME:4."
        )
    return exponents


def _conditions(window: Window, hub: str | None, options: SimulationOptions) -> dict[str, float]:
    if hub is None:
        raise InputError(
            f"{window.record.path} has no channel that is known as the wind at the hub, such as "
            "Wind1VelX. Name it with --set hub_wind=NAME, or give the conditions with --cases."
        )
    wind = wind_of(hub, options)
    names = measures.wind_conditions(wind)
    return {name: measures.measure_condition(window, name, wind) for name in names}
