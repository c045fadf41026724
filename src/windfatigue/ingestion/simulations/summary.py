"""What is measured on one output, for a dataset or a prediction, and a cache of it."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windfatigue import __version__
from windfatigue.atomic import atomic_file
from windfatigue.datasets.schema import Column, SeriesChannel, SeriesLayout
from windfatigue.errors import InputError, listing
from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.formats.record_file import Sensor
from windfatigue.formats.records import files_of
from windfatigue.formats.units import standard_unit
from windfatigue.ingestion.side_files import module_outputs
from windfatigue.ingestion.simulations.channels import Channels, Rules
from windfatigue.ingestion.simulations.derived import formula_of
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.runs import open_run
from windfatigue.ingestion.simulations.window import MAGNITUDES, Window, available, cut
from windfatigue.signals.catalogue import STATISTICS, Signal, role_of, split_name

DIRECTION = "wind_direction"
NO_WIND = (
    "has no channel that is known as the wind at the hub, such as Wind1VelX. Name it with --set "
    "hub_wind=NAME or in conf/signals/, or give the conditions with --cases."
)
# Raise it whenever a summary of the same output would come out otherwise.
_REVISION = 6


def measure(window: Window, name: str, column: Column) -> float:
    channel, statistic = split_name(name)
    _, values = window.signal(channel, column.unit)
    if column.wohler_exponent is None:
        if statistic == "mean":
            # Rounding can put the mean of a constant outside it.
            return float(np.clip(values.mean(), values.min(), values.max()))
        is_flat = statistic == "std" and not np.ptp(values)
        return 0.0 if is_flat else float(getattr(np, statistic)(values))
    method, _, residue = (column.counting or "half").rpartition(" ")
    counting: dict[str, Any] = {"method": method or "exact", "residue": residue}
    neq = column.equivalent_cycles or window.record.duration
    return damage_equivalent_load(values, column.wohler_exponent, neq, **counting)


def measure_series(window: Window, layout: SeriesLayout) -> NDArray[np.float32]:
    """[channel, time]."""
    rate, samples = layout.rate, layout.samples
    means = [window.block_means(c.name, c.unit, rate, samples) for c in layout.channels]
    return np.array(means, dtype=np.float32)


def wind_conditions(wind: Iterable[SeriesChannel]) -> dict[str, str]:
    """The conditions that these points give, with their units. Shear takes two heights."""
    heights = {point.z for point in wind if point.z is not None}
    shear = {"shear": "-"} if len(heights) > 1 else {}
    return {"wind_speed": "m/s", "turbulence_intensity": "-", **shear}


def measure_condition(window: Window, name: str, wind: Sequence[SeriesChannel]) -> float:
    """On a window `along_wind`. `wind` begins with the hub. Shear is the power law's exponent."""
    points = [point for point in wind if point.z is not None] if name == "shear" else wind[:1]
    speeds = [window.signal(point.name, "m/s")[1] for point in points]
    means = np.array([speed.mean() for speed in speeds])
    if name == "wind_speed":
        return float(means[0])
    if means.min() <= 0:
        raise InputError(
            f"{window.record.path}: {points[int(means.argmin())].name} has a mean of "
            f"{means.min():g} m/s, so there is no {name}. Give the conditions with --cases."
        )
    if name == "shear":
        heights = np.array([point.z for point in points], dtype=np.float64)
        return float(np.polyfit(np.log(heights), np.log(means), 1)[0])
    return float(speeds[0].std() / means[0])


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
    signals: dict[str, Signal]
    sensors: dict[str, Sensor]
    lateral: dict[str, str]
    # Why a channel that the file lists has no values.
    unusable: dict[str, str]
    # By column.
    values: dict[str, float]
    hub: str | None
    notes: list[str]
    series_names: list[str]
    # [channel, time].
    series: NDArray[np.float32]


def summarise(path: Path, rules: Rules) -> Summary:
    options, asked = rules.options, rules.options.asked
    how = {"modules": options.modules, "keep_extremes": options.keep_extremes}
    known = Channels.of(open_run(path, asked, rules.sensors, options.formulas, **how), rules)
    file = known.file
    unasked = [name for name in available(file, asked) if name not in asked]
    window = cut(file, [*unasked, *asked], options.transient, options.duration)
    empty = [name for name in unasked if not _has_values(window, name)]
    names = [name for name in (*unasked, *asked) if name not in empty]
    unusable = dict.fromkeys(empty, "has no values") | {
        file.names[index]: cause
        for index, cause in file.unusable.items()
        if file.names[index] not in file
    }
    if known.hub in empty:
        raise InputError(f"{path}: {known.hub} has no values. Name another with --set hub_wind=…")
    signals = {name: signal for name, signal in known.signals.items() if name not in empty}
    known = Channels(file, signals, known.notes)
    usual = {name: role_of(signal.role).unit for name, signal in signals.items()}
    units = {name: standard_unit(window.unit(name), usual.get(name)) for name in names}
    exponents = _exponents(path, units, signals, rules)
    window = window.screened(file, exponents, options.despike)
    columns = columns_of(units, exponents, signals, options)
    values = {name: measure(window, name, column) for name, column in columns.items()}
    winds = known.having("wind_speed") + known.having("wind_point")
    along = window.along_wind(winds, known.lateral)
    if lost := [name for name in winds if name not in along.record.channels]:
        window.notes.append(
            f"Where the wind is turned far from its axis, {listing(lost)} cannot be used without "
            "the lateral component. Write that too."
        )
    wind = wind_of({name: signals[name] for name in winds if name not in lost})
    if options.cases is None and not (wind or rules.has_names):
        raise InputError(f"{path} {NO_WIND}")
    if options.cases is None and wind:
        values |= {name: measure_condition(along, name, wind) for name in wind_conditions(wind)}
        values[DIRECTION] = window.direction(known.hub, known.lateral)
    kept = options.series
    if kept is None:
        others = (n for n, s in signals.items() if role_of(s.role).series and n not in winds)
        kept = (*winds, *sorted(others, key=lambda name: signals[name].rank))
    series_names = [name for name in dict.fromkeys(kept) if name not in lost]
    layout = layout_of(series_names, units, signals, options)
    return Summary(
        first=float(file.time[0]),
        last=float(file.time[-1]),
        start=window.start,
        time_step=window.record.time_step,
        units=units,
        exponents=exponents,
        signals=signals,
        sensors=known.sensors,
        lateral=known.lateral,
        unusable=unusable,
        values=values,
        hub=known.hub,
        notes=[*known.notes, *window.notes],
        series_names=series_names,
        series=measure_series(along, layout) if layout else np.empty(0, np.float32),
    )


def _has_values(window: Window, name: str) -> bool:
    channels = window.record.channels
    parts = (name,) if name in channels else MAGNITUDES[name]
    return not any(np.isnan(channels[part]).all() for part in parts)


def columns_of(
    units: Mapping[str, str | None],
    exponents: Mapping[str, float],
    signals: Mapping[str, Signal],
    options: SimulationOptions,
) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    formulas = options.formulas
    for name, unit in units.items():
        role = signals[name].role if name in signals else None
        column = Column(unit=unit, role=role, formula=formula_of(formulas, name))
        columns |= {f"{name}_{each}": column.replace(statistic=each) for each in STATISTICS}
    for name, exponent in exponents.items():
        columns[f"{name}_del"] = columns[f"{name}_mean"].replace(
            statistic="del",
            wohler_exponent=float(exponent),
            equivalent_cycles=options.neq or options.duration,
            counting=options.counting,
        )
    return columns


def layout_of(
    names: list[str],
    units: Mapping[str, str | None],
    signals: Mapping[str, Signal],
    options: SimulationOptions,
) -> SeriesLayout | None:
    if not names:
        return None
    channels = tuple(_placed(name, units[name], signals.get(name)) for name in names)
    return SeriesLayout(channels=channels, rate=options.series_rate, samples=options.samples)


def wind_of(signals: Mapping[str, Signal]) -> tuple[SeriesChannel, ...]:
    """The wind channel at the hub, and then the others whose place is known."""
    hub = [name for name, signal in signals.items() if signal.role == "wind_speed"]
    others = [n for n, signal in signals.items() if signal.role == "wind_point" and signal.place]
    return tuple(_placed(name, "m/s", signals[name]) for name in (hub and hub + others))


def _placed(name: str, unit: str | None, signal: Signal | None) -> SeriesChannel:
    y, z = (signal and signal.place) or (None, None)
    return SeriesChannel(name=name, role=signal and signal.role, unit=unit, y=y, z=z)


def _exponents(
    path: Path, units: Mapping[str, str | None], signals: Mapping[str, Signal], rules: Rules
) -> dict[str, float]:
    exponents = {}
    for name, given in (rules.options.channels or dict.fromkeys(units)).items():
        # The magnitude of the tower top's acceleration stands for the tower's loads.
        usual = 4.0 if name in MAGNITUDES else name in signals and signals[name].wohler_exponent
        if exponent := given or (usual and rules.exponents.get(name.casefold(), usual)):
            exponents[name] = exponent
        elif rules.options.channels:
            raise InputError(
                f"{path}: {name} is no force or moment, or mixes materials, so it has no usual "
                f"Wöhler exponent. Give one, as in --channel {name}:4."
            )
    if not exponents:
        raise InputError(
            f"{path} has no channel in a unit of force or moment among {listing(units)}. "
            "Name the loads, as in --channel NAME:4."
        )
    return exponents


class SummaryCache:
    """A file for each output, by its absolute path: a line of JSON, then the series."""

    def __init__(self, folder: Path, rules: Rules) -> None:
        self._folder = folder
        options = rules.options.model_dump_json(exclude={"cases", "turbine", "skip_bad"})
        self._settings = [_REVISION, __version__, options, rules.options.cases is None]
        self._settings += [rules.catalogue.digest, rules.sensors, rules.exponents]
        self._settings += [rules.hub_height, rules.points, rules.has_names]

    def stamp(self, path: Path) -> str:
        """Changes when the output or the options do. Take it before reading the output."""
        files = [*files_of(path), *module_outputs(path).values()]
        found = [file.stat() for file in files if file.exists()]
        # A copy can keep the size and the time of modification, but not that of change.
        states = [[state.st_size, state.st_mtime_ns, state.st_ctime_ns] for state in found]
        return hashlib.sha256(json.dumps([self._settings, states]).encode()).hexdigest()

    def store(self, path: Path, stamp: str, summary: Summary) -> None:
        head = {**vars(summary), "series": summary.series.shape, "stamp": stamp}
        head["signals"] = {name: astuple(signal) for name, signal in summary.signals.items()}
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
        head["signals"] = {name: Signal(*values) for name, values in head["signals"].items()}
        head["sensors"] = {name: Sensor(*values) for name, values in head["sensors"].items()}
        return head.pop("stamp"), Summary(**head)

    def _entry(self, path: Path) -> Path:
        return self._folder / hashlib.sha256(bytes(path)).hexdigest()[:32]
