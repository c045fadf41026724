"""All that a dataset keeps of one output, and the cache that saves reading it again."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windfatigue import __version__
from windfatigue.atomic import atomic_file
from windfatigue.datasets.schema import Column, SeriesChannel, SeriesLayout
from windfatigue.errors import InputError, listing
from windfatigue.formats.hawc2 import partner
from windfatigue.formats.records import open_record
from windfatigue.ingestion.simulations import measures
from windfatigue.ingestion.simulations import window as known
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.window import STATISTICS, Window, cut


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


# Raise it whenever a summary of the same output would come out otherwise.
_REVISION = 2


class SummaryCache:
    """A file for each output, by its absolute path: a line of JSON, then the series."""

    def __init__(self, folder: Path, options: SimulationOptions) -> None:
        self._folder = folder
        settings = options.model_dump_json(exclude={"cases", "turbine", "skip_bad"})
        self._settings = [_REVISION, __version__, settings, options.cases is None]

    def stamp(self, path: Path) -> str:
        """Changes when the output or the options do. Take it before reading the output."""
        states = []
        for file in (path, partner(path, ".dat"), path.with_suffix(".fst")):
            if file.exists():
                # A copy can keep the size and the time of modification, but not that of change.
                state = file.stat()
                states.append([state.st_size, state.st_mtime_ns, state.st_ctime_ns])
        return hashlib.sha256(json.dumps([self._settings, states]).encode()).hexdigest()

    def store(self, path: Path, stamp: str, summary: Summary) -> None:
        head = {**vars(summary), "series": summary.series.shape, "stamp": stamp}
        with atomic_file(self._entry(path)) as partial:
            partial.write_bytes(json.dumps(head).encode() + b"\n" + summary.series.tobytes())

    def holds(self, path: Path, stamp: str) -> bool:
        try:
            return self._read(path)[0] == stamp
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def load(self, path: Path) -> Summary:
        return self._read(path)[1]

    def _read(self, path: Path) -> tuple[str, Summary]:
        line, _, series = self._entry(path).read_bytes().partition(b"\n")
        head: dict[str, Any] = json.loads(line)
        head["series"] = np.frombuffer(series, np.float32).reshape(head["series"])
        return head.pop("stamp"), Summary(**head)

    def _entry(self, path: Path) -> Path:
        return self._folder / hashlib.sha256(bytes(path)).hexdigest()[:32]
