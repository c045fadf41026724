"""Day by day, how each signal differs from what is usual for its turbine doing the same work."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening import OperatingStates
from windfatigue.datasets.screening.limits import POWER, WIND, Values, sound_values
from windfatigue.datasets.screening.states import IDLE, NORMAL, UNKNOWN
from windfatigue.fleet.reading import DIRECTIONS
from windfatigue.fleet.timeline import Timeline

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
    # [day, turbine], in `unit`. A "ratio" is held as its logarithm.
    daily: pd.DataFrame
    unit: str
    least: float
    # The turbines for which 0 is what training saw. The others are compared with their start.
    anchored: frozenset[str] = frozenset()
    # Turbulence follows the seasons by more than any fault, so only other turbines vouch for it.
    seasonal: bool = False


@dataclass(frozen=True)
class Watch:
    """The rows of a fleet in the order of its timeline, and each one's operating state."""

    rows: Dataset
    timeline: Timeline
    states: NDArray[np.int8]
    # Each turbine's as seen in these rows, and as its own model was trained.
    seen: dict[str, OperatingStates]
    trained: dict[str, OperatingStates]

    def inputs(self, names: list[str]) -> Iterator[Deviation]:
        """Means and standard deviations. Extremes move with them, and scatter more."""
        work = self._work()
        for name in names:
            column, values = self.rows.schema.columns[name], sound_values(self.rows, name)
            role, statistic = column.role, column.statistic
            if statistic in ("min", "max") or name == POWER or np.isnan(values).all():
                continue
            if column.circular and statistic != "std":
                if len(self.timeline.turbines) >= FEWEST_TURBINES:
                    yield self._angle(name, values)
            elif name == WIND:
                yield from self._anemometer(values, work)
            elif role == "pitch":
                if statistic != "std":
                    daily = self._daily(self._unusual(values, work))
                    yield Deviation(name, "input", daily, "deg", _LEAST_PITCH)
            elif np.nanmin(values) >= 0 or role in ("wind_speed", *_SHAFT_SPEEDS):
                steady = statistic == "mean" and role in _SHAFT_SPEEDS
                groups = work if steady else work // 4 * 100 + self._sectors
                daily = self._daily(self._unusual(_log(values), groups))
                least = _LEAST_SPEED_GAIN if steady else _LEAST_OTHER_GAIN
                yield Deviation(name, "input", daily, "ratio", least, seasonal=statistic == "std")

    def residual(self, name: str, measured: Values, predicted: Values, own: set[str]) -> Deviation:
        ratios = np.where(self.states == IDLE, np.nan, _log(measured) - _log(predicted))
        daily = self._daily(ratios)
        return Deviation(name, "residual", daily, "ratio", _LEAST_RESIDUAL, frozenset(own))

    def domain(self, outside: Values) -> Deviation:
        daily, turbines = self._daily(outside, "mean"), frozenset(self.timeline.turbines)
        return Deviation(DOMAIN, "domain", daily, "share", _LEAST_OUTSIDE, turbines)

    def wind_against_neighbours(self) -> pd.DataFrame:
        """[day, turbine]. Unlike the power curve, it does not move when a turbine loses power."""
        wind = sound_values(self.rows, WIND)
        fleet = self.timeline.fleet_median(wind)
        running = (fleet > _LEAST_WIND) & (self.states != IDLE)
        ratios = np.where(running, _log(wind / _some(fleet)), np.nan)
        return self._daily(self._unusual(ratios, self._sectors + 100 * (fleet // 4)))

    def _anemometer(self, wind: Values, work: Values) -> Iterator[Deviation]:
        if np.isnan(work).all() or POWER not in self.rows.schema.columns:
            if len(self.timeline.turbines) >= FEWEST_TURBINES:
                daily = self.wind_against_neighbours()
                yield Deviation(WIND, "input", daily, "ratio", 1.5 * _LEAST_WIND_GAIN)
            return
        power, gains, anchored = sound_values(self.rows, POWER), np.full(len(wind), np.nan), set()
        for code, turbine in enumerate(self.timeline.turbines):
            curve = self.seen[turbine]
            if turbine in self.trained and self.trained[turbine].curve_wind:
                curve = self.trained[turbine]
                anchored.add(turbine)
            if curve.curve_wind:
                at = self.timeline.rows_of(code)
                usual = np.interp(power[at], curve.curve_power, curve.curve_wind, np.nan, np.nan)
                gains[at] = _log(wind[at] / _some(usual))
        daily = self._daily(np.where(np.isnan(work), np.nan, gains))
        yield Deviation(WIND, "input", daily, "ratio", _LEAST_WIND_GAIN, frozenset(anchored))

    def _angle(self, name: str, values: Values) -> Deviation:
        angles = np.radians(np.where(self.states == IDLE, np.nan, values))
        apart = angles - self.timeline.fleet_angle(angles)
        turns = self._daily(np.sin(apart)), self._daily(np.cos(apart))
        # From each turbine's first offset, so that one near 180° does not wrap from day to day.
        first = np.arctan2(*(each.bfill().head(7).median() for each in turns))
        daily = (np.degrees(np.arctan2(*turns) - first) + 180) % 360 - 180
        return Deviation(name, "input", daily, "deg", _LEAST_ANGLE)

    def _work(self) -> Values:
        """A bin of power on the steep part of its curve, or else of the fleet's wind, or NaN."""
        if (self.states == UNKNOWN).all():
            fleet = self.timeline.fleet_median(sound_values(self.rows, WIND))
            return np.where(fleet > _LEAST_WIND, np.floor(4 * fleet), np.nan)
        rated = np.array([self.seen[turbine].rated_power for turbine in self.timeline.turbines])
        share = sound_values(self.rows, POWER) / _some(rated)[self.timeline.codes]
        steep = (share > 0.1) & (share < 0.85) & (self.states == NORMAL)
        return np.where(steep, np.floor(_POWER_BINS * share), np.nan)

    @cached_property
    def _sectors(self) -> Values:
        """The fleet's, so that one turbine's faulty compass does not move its wakes."""
        angles = self.timeline.fleet_angle(np.radians(directions(self.rows)))
        return np.nan_to_num(np.degrees(angles) % 360 // _SECTOR)

    def _unusual(self, values: Values, groups: Values) -> Values:
        cells = groups * len(self.timeline.turbines) + self.timeline.codes
        return values - pd.Series(values).groupby(cells).transform("median").to_numpy()

    def _daily(self, values: Values, how: str = "median") -> pd.DataFrame:
        timeline, known = self.timeline, ~np.isnan(values)
        assert timeline.times is not None
        days, of_slot = np.unique(timeline.times.astype("datetime64[D]"), return_inverse=True)
        cells = of_slot[timeline.slots[known]] * len(timeline.turbines) + timeline.codes[known]
        grouped = pd.Series(values[known]).groupby(cells)
        found = grouped.agg(how)[grouped.size() * timeline.period >= _HOURS_PER_DAY * 3600]
        daily = np.full((len(days), len(timeline.turbines)), np.nan)
        daily.flat[found.index.to_numpy()] = found.to_numpy()
        return pd.DataFrame(daily, pd.DatetimeIndex(days), timeline.turbines)


def directions(rows: Dataset) -> Values:
    """Where the wind came from, in degrees; NaN where the rows do not say."""
    name = next((name for name in DIRECTIONS if name in rows.schema.columns), DIRECTIONS[0])
    return sound_values(rows, name) % 360


def _some(values: Values) -> Values:
    return np.where(values > 0, values, np.nan)


def _log(values: Values) -> Values:
    return np.log(_some(values))
