"""For each day, how far one turbine's inputs and residuals were from what is usual for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.limits import POWER, WIND, Values, sound_values
from windfatigue.datasets.screening.states import IDLE, NORMAL, UNKNOWN, OperatingStates
from windfatigue.fleet.reading import DIRECTIONS
from windfatigue.fleet.records import Records

DOMAIN = "outside_domain"
# With fewer turbines, the median does not tell which of them has moved.
FEWEST_TURBINES = 3

_SHAFT_SPEEDS = ("generator_speed", "rotor_speed")
_HOURS_PER_DAY = 2
_POWER_BINS = 40
_SECTOR = 30
_LEAST_WIND = 4.0
# The least change worth an alarm, against the fleet.
_LEAST_WIND_GAIN, _LEAST_SPEED_GAIN, _LEAST_OTHER_GAIN = 0.03, 0.03, 0.25
_LEAST_RESIDUAL = 0.05
_LEAST_PITCH, _LEAST_ANGLE = 1.0, 8.0
_LEAST_OUTSIDE = 0.15


@dataclass(frozen=True)
class Deviation:
    signal: str
    # "input", "residual" or "domain".
    kind: str
    # For each of the timeline's days, in `unit`. A "ratio" is held as its logarithm. None for a
    # signal that has negative values, and so no ratio.
    daily: Values | None
    unit: str
    least: float
    # Whether 0 is what training saw. Otherwise the turbine is compared with its start.
    anchored: bool = False
    # Turbulence follows the seasons by more than any fault, so only other turbines vouch for it.
    seasonal: bool = False


@dataclass(frozen=True)
class Weather:
    """For each slot, what one turbine met or the median of several. Angles are in radians."""

    wind: Values
    direction: Values
    # Of each input that is one, while the turbine ran.
    angles: dict[str, Values]
    # Whether any row told its operating state.
    has_states: bool

    @classmethod
    def median(cls, turbines: Sequence[Self]) -> Self:
        def angle(radians: list[Values]) -> Values:
            return np.arctan2(_medians(np.sin(radians).T), _medians(np.cos(radians).T))

        return cls(
            _medians(np.array([each.wind for each in turbines]).T),
            angle([each.direction for each in turbines]),
            {name: angle([each.angles[name] for each in turbines]) for name in turbines[0].angles},
            any(each.has_states for each in turbines),
        )


class Watch:
    def __init__(self, records: Records) -> None:
        self.records, self.rows, self.states = records, records.rows, records.states
        wanted = dict.fromkeys([WIND, *records.plan.reader.preparation.task.inputs])
        # Means and standard deviations. Extremes move with them, and scatter more.
        self.signals = {
            name: column
            for name in wanted
            if (column := self.rows.schema.columns.get(name)) and name != POWER
            if column.statistic not in ("min", "max")
        }

    def weather(self) -> Weather:
        spread = self.records.spread
        angles = {name: spread(self._radians(name)) for name in self._angles}
        facing, known = spread(np.radians(directions(self.rows))), (self.states != UNKNOWN).any()
        return Weather(spread(sound_values(self.rows, WIND)), facing, angles, bool(known))

    def inputs(self, fleet: Weather, trained: OperatingStates | None) -> Iterator[Deviation]:
        """`trained` is what its own model knows of the turbine."""
        work, sectors = self._work(fleet), self._sectors(fleet)
        for name, column in self.signals.items():
            values, role, statistic = sound_values(self.rows, name), column.role, column.statistic
            if name in self._angles:
                if len(self.records.plan.turbines) >= FEWEST_TURBINES:
                    yield self._angle(name, fleet)
            elif name == WIND:
                yield self._anemometer(values, work, trained)
            elif role == "pitch":
                if statistic != "std":
                    yield Deviation(name, "input", self._unusual(values, work), "deg", _LEAST_PITCH)
            else:
                steady = statistic == "mean" and role in _SHAFT_SPEEDS
                signed = (values < 0).any() and role not in ("wind_speed", *_SHAFT_SPEEDS)
                groups = work if steady else np.floor(work / 4) * 100 + sectors
                daily = None if signed else self._unusual(_log(values), groups)
                least = _LEAST_SPEED_GAIN if steady else _LEAST_OTHER_GAIN
                yield Deviation(name, "input", daily, "ratio", least, seasonal=statistic == "std")

    def residual(self, name: str, measured: Values, predicted: Values, own: bool) -> Deviation:
        ratios = np.where(self.states == IDLE, np.nan, _log(measured) - _log(predicted))
        return Deviation(name, "residual", self._daily(ratios), "ratio", _LEAST_RESIDUAL, own)

    def domain(self, outside: Values) -> Deviation:
        daily = self._daily(outside, "mean")
        return Deviation(DOMAIN, "domain", daily, "share", _LEAST_OUTSIDE, anchored=True)

    def wind_against(self, fleet: Weather) -> Deviation:
        """Unlike the power curve, it does not move when a turbine loses power."""
        wind, usual = sound_values(self.rows, WIND), fleet.wind[self.records.slots]
        running = (usual > _LEAST_WIND) & (self.states != IDLE)
        ratios = np.where(running, _log(wind / _some(usual)), np.nan)
        daily = self._unusual(ratios, self._sectors(fleet) + 100 * np.floor(usual / 4))
        return Deviation(WIND, "input", daily, "ratio", 1.5 * _LEAST_WIND_GAIN)

    def _anemometer(self, wind: Values, work: Values, trained: OperatingStates | None) -> Deviation:
        curve = trained if trained and trained.curve_wind else self.records.curve
        gains = np.full(len(wind), np.nan)
        if curve.curve_wind:
            at = ~np.isnan(work)
            power = sound_values(self.rows, POWER)[at]
            usual = np.interp(power, curve.curve_power, curve.curve_wind, np.nan, np.nan)
            gains[at] = _log(wind[at] / _some(usual))
        daily = self._daily(gains)
        return Deviation(WIND, "input", daily, "ratio", _LEAST_WIND_GAIN, curve is trained)

    @cached_property
    def _angles(self) -> list[str]:
        return [name for name, c in self.signals.items() if c.circular and c.statistic != "std"]

    def _radians(self, name: str) -> Values:
        return np.radians(np.where(self.states == IDLE, np.nan, sound_values(self.rows, name)))

    def _angle(self, name: str, fleet: Weather) -> Deviation:
        apart = self._radians(name) - fleet.angles[name][self.records.slots]
        turns = self._daily(np.sin(apart)), self._daily(np.cos(apart))
        # From its first offset, so that one near 180° does not wrap from day to day.
        starts = np.array([pd.Series(each).bfill().to_numpy()[:7] for each in turns])
        turned = np.degrees(np.arctan2(*turns) - np.arctan2(*_medians(starts)))
        return Deviation(name, "input", (turned + 180) % 360 - 180, "deg", _LEAST_ANGLE)

    def _work(self, fleet: Weather) -> Values:
        """A bin of power on the steep part of its curve, or else of the fleet's wind, or NaN."""
        if not fleet.has_states:
            wind = fleet.wind[self.records.slots]
            return np.where(wind > _LEAST_WIND, np.floor(4 * wind), np.nan)
        share = sound_values(self.rows, POWER) / _some(np.array(self.records.curve.rated_power))
        steep = (share > 0.1) & (share < 0.85) & (self.states == NORMAL)
        return np.where(steep, np.floor(_POWER_BINS * share), np.nan)

    def _sectors(self, fleet: Weather) -> Values:
        """The fleet's, so that one turbine's faulty compass does not move its wakes."""
        degrees = np.nan_to_num(np.degrees(fleet.direction[self.records.slots]))
        return np.floor((degrees + 360 * (degrees < 0)) / _SECTOR)

    def _unusual(self, values: Values, groups: Values) -> Values:
        """For each day, the median distance of its values from those of their groups."""
        known, apart = ~np.isnan(values + groups), np.full(len(values), np.nan)
        usual = pd.Series(values[known]).groupby(groups[known].astype(np.intp)).transform("median")
        apart[known] = values[known] - usual.to_numpy()
        return self._daily(apart)

    def _daily(self, values: Values, how: str = "median") -> Values:
        timeline, known = self.records.plan.timeline, ~np.isnan(values)
        days, of_slot = timeline.days
        day, values = of_slot[self.records.slots[known]], values[known]
        counts = np.bincount(day, minlength=len(days))
        if how == "mean":
            daily = np.bincount(day, values, len(days)) / counts.clip(min=1)
        else:
            grid = np.full((len(days), counts.max(initial=1)), np.nan)
            grid[day, np.arange(len(day)) - (counts.cumsum() - counts)[day]] = values
            daily = _medians(grid)
        return np.where(counts * timeline.period >= _HOURS_PER_DAY * 3600, daily, np.nan)


def _medians(grid: Values) -> Values:
    """Of each line, without its NaNs. NumPy's own takes many times as long."""
    grid, lines = np.sort(grid), np.arange(len(grid))
    counts = (~np.isnan(grid)).sum(axis=1)
    return (grid[lines, (counts - 1) // 2] + grid[lines, counts // 2]) / 2


def directions(rows: Dataset) -> Values:
    """Where the wind came from, in degrees; NaN where the rows do not say."""
    name = next((name for name in DIRECTIONS if name in rows.schema.columns), DIRECTIONS[0])
    return sound_values(rows, name) % 360


def _some(values: Values) -> Values:
    return np.where(values > 0, values, np.nan)


def _log(values: Values) -> Values:
    return np.log(_some(values))
