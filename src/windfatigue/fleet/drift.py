"""Months in which a turbine's inputs or residuals had moved, beyond what the season explains.

Season and air density move all turbines alike, so the fleet's median of each day is taken off.
That median is itself watched, as the turbine FLEET, with a wider tolerance; so is each turbine
of a fleet too small to have one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.findings import Shift, find_shifts
from windfatigue.datasets.screening.limits import POWER, WIND, Mask, Values, sound_values
from windfatigue.datasets.screening.states import IDLE, NORMAL, UNKNOWN, OperatingStates
from windfatigue.fleet.reading import DIRECTIONS
from windfatigue.fleet.records import OUTSIDE, Records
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


FLEET = "(fleet)"
COLUMNS = ["turbine", "month", "signal", "kind", "change", "unit", "tolerance", "days", "alarm"]

_FEWEST_DAYS = 7
_FIRST_DAYS = 45
_STANDARD_ERRORS = 4.0
_WEATHER = 3.0
# An alarm goes on for as long as this share of the tolerance is passed.
_LINGERING = 0.6


@dataclass(frozen=True)
class Alarm:
    turbine: str
    signal: str
    kind: str
    # UTC days. `start` is None if it was so from the first day, and `end` if it still is.
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    # A fraction for the units "ratio" and "share".
    change: float
    unit: str

    @property
    def is_anemometer(self) -> bool:
        return self.signal == WIND

    def summary(self) -> dict[str, object]:
        """As `--json` prints it."""
        start, end = (day and str(day.date()) for day in (self.start, self.end))
        return vars(self) | {"start": start, "end": end, "message": str(self)}

    def __str__(self) -> str:
        size = f"{abs(self.change):.1f}°" if self.unit == "deg" else f"{abs(self.change):.0%}"
        moved = f"{size} {'higher' if self.change > 0 else 'lower'}"
        if self.kind == "domain":
            what = f"a further {size} of the time is outside the training domain"
        elif self.kind == "residual":
            what = f"measured {self.signal} has moved {moved} against the model"
        elif self.is_anemometer:
            what = f"the anemometer ({WIND}) reads {moved}"
        elif self.signal == POWER:
            what = f"{POWER} is as if the wind were {moved}"
        else:
            what = f"{self.signal} reads {moved}"
        when = f"from about {self.start:%Y-%m-%d}" if self.start else "from the start"
        who = "All turbines" if self.turbine == FLEET else self.turbine
        return f"{who}: {what} {when}" + (f" until about {self.end:%Y-%m-%d}" if self.end else "")


@dataclass(frozen=True)
class Drift:
    # COLUMNS, for each turbine, month and signal with enough days.
    months: pd.DataFrame
    alarms: list[Alarm]


def drift_of(records: Records) -> Drift:
    """Watches the model's inputs, its residuals where there are gauges, and its domain."""
    rows, timeline, model = records.rows, records.timeline, records.model
    if timeline.times is None:
        return Drift(pd.DataFrame(columns=COLUMNS), [])
    bases = zip(timeline.turbines, records.estimators, strict=True)
    own = {turbine: each.predictors[0] for turbine, each in bases if each.basis == "own"}
    trained = {t: p.preparation.states for t, p in own.items() if p.preparation.states}
    watch = Watch(rows, timeline, records.states, records.curves, trained)
    estimates = records.estimates
    inputs = [name for name in dict.fromkeys([WIND, *model.task.inputs]) if name in rows.table]
    known = estimates[next(iter(records.targets))].notna()
    deviations = list(watch.inputs(inputs))
    for name, loads in records.measured.items():
        deviations.append(watch.residual(name, loads, estimates[name].to_numpy(), set(own)))
    deviations.append(watch.domain(np.where(known, estimates[OUTSIDE], np.nan)))
    shifts = find_shifts(rows.with_columns(records.measured, {}))
    fleet = WIND in rows.table and len(timeline.turbines) >= FEWEST_TURBINES
    neighbours = watch.wind_against_neighbours() if fleet else None
    tables, alarms = [], []
    for deviation in deviations:
        for turbine, daily, least in _against_fleet(deviation):
            steps = [s for s in shifts if (s.turbine, s.column) == (turbine, deviation.signal)]
            months, found = _judged(deviation, turbine, daily, least, steps)
            found = [_attributed(each, neighbours) for each in found]
            signal = POWER if found and all(a.signal == POWER for a in found) else deviation.signal
            if signal == POWER:
                months["change"] = 1 / (1 + months["change"]) - 1
            if len(months):
                labels = {"turbine": turbine, "signal": signal, "kind": deviation.kind}
                tables.append(months.assign(**labels, unit=deviation.unit))
            alarms += found
    months = pd.concat(tables).reset_index()[COLUMNS] if tables else pd.DataFrame(columns=COLUMNS)
    of_wind = {name for name, column in rows.schema.columns.items() if column.role == "wind_speed"}
    alarms.sort(key=lambda alarm: (alarm.turbine, alarm.signal not in of_wind))
    return Drift(months.sort_values(["turbine", "month"], kind="stable"), alarms)


def _judged(
    deviation: Deviation, turbine: str, daily: pd.Series, least: float, steps: Sequence[Shift]
) -> tuple[pd.DataFrame, list[Alarm]]:
    """One turbine's months and alarms: against the days before a step, training, or its start."""
    anchored = turbine in deviation.anchored or (turbine == FLEET and deviation.anchored)
    before = daily[: pd.Timestamp(steps[0].start)].iloc[:-1] if steps else daily.head(0)
    if len(before) or not anchored:
        before = before if len(before) else daily.head(_FIRST_DAYS)
        daily = daily - before.median()
    months = _months(daily, least, len(before), one_sided=deviation.kind == "domain")
    found = [
        Alarm(turbine, deviation.signal, deviation.kind, *each, deviation.unit)
        for each in _episodes(daily, months)
    ]
    if deviation.unit == "ratio":
        for name in ("change", "tolerance"):
            months[name] = np.expm1(months[name].to_numpy())
        found = [replace(each, change=float(np.expm1(each.change))) for each in found]
    if steps and not found and deviation.signal == WIND:
        # Too late or too short to move a month's median.
        found = [
            Alarm(turbine, WIND, "input", pd.Timestamp(step.start), None, step.change, "ratio")
            for step in steps
        ]
        months.loc[months.index.isin([step.start[:7] for step in steps]), "alarm"] = True
    return months, found


def _against_fleet(deviation: Deviation) -> Iterator[tuple[str, pd.Series, float]]:
    daily, least = deviation.daily.dropna(axis=1, how="all"), deviation.least
    alone = daily.shape[1] < FEWEST_TURBINES
    if not alone:
        # Each from its own start, or the median would jump whenever a turbine is absent.
        first = daily.apply(lambda days: days.dropna().head(_FIRST_DAYS).median())
        daily = daily - first.where(~first.index.isin(deviation.anchored), 0)
        season = daily.median(axis=1).where(daily.count(axis=1) >= FEWEST_TURBINES)
        daily = daily.sub(season, axis=0)
        if not deviation.seasonal:
            yield FLEET, season.dropna(), _with_weather(season.dropna(), least)
    elif deviation.seasonal:
        return
    for turbine in daily:
        days = daily[turbine].dropna()
        yield str(turbine), days, _with_weather(days, least) if alone else least


def _with_weather(daily: pd.Series, least: float) -> float:
    """A signal that follows the weather from day to day follows the season by as much."""
    return max(2 * least, _WEATHER * _scatter(daily))


def _by_month(daily: pd.Series) -> dict[str, Values]:
    months, values = daily.index.to_numpy().astype("datetime64[M]"), daily.to_numpy(np.float64)
    return {str(month): values[months == month] for month in np.unique(months)}


def _scatter(daily: pd.Series) -> float:
    """The median absolute deviation within months, as a standard deviation."""
    apart = [np.abs(days - np.median(days)) for days in _by_month(daily).values()]
    return float(1.4826 * np.median(np.concatenate(apart))) if apart else 0.0


def _months(daily: pd.Series, least: float, baseline_days: int, one_sided: bool) -> pd.DataFrame:
    filled = {month: days for month, days in _by_month(daily).items() if len(days) >= _FEWEST_DAYS}
    change = np.array([np.median(days) for days in filled.values()])
    days = np.array([len(days) for days in filled.values()], int)
    # The standard error of a median is √(π/2) times that of a mean.
    error = 1.2533 * _scatter(daily) * np.sqrt(1 / days + (baseline_days and 1 / baseline_days))
    tolerance = np.maximum(least, _STANDARD_ERRORS * error)
    excess = (change.clip(min=0) if one_sided else change) / tolerance
    columns = {"change": change, "days": days, "tolerance": tolerance, "alarm": _alarmed(excess)}
    return pd.DataFrame(columns, pd.Index(list(filled), name="month"))


def _alarmed(excess: Values) -> Mask:
    """From the first month past the tolerance, or the one before if that was on the way, for as
    long as the change lingers on that side. `excess` is in tolerances.
    """
    sides = np.sign(excess) * (np.abs(excess) > _LINGERING)
    alarm = np.zeros(len(excess), bool)
    for run in np.split(np.arange(len(excess)), np.flatnonzero(np.diff(sides)) + 1):
        if (past := np.abs(excess[run]) > 1).any():
            alarm[run[max(past.argmax() - 1, 0) :]] = True
    return alarm


def _episodes(
    daily: pd.Series, months: pd.DataFrame
) -> Iterator[tuple[pd.Timestamp | None, pd.Timestamp | None, float]]:
    """The start, end and size of each run of months in alarm on one side."""
    if not months["alarm"].any():
        return
    sides = np.sign(months["change"]) * months["alarm"]
    for _, run in months[months["alarm"]].groupby((sides != sides.shift()).cumsum()):
        first, last = pd.Period(run.index[0]), pd.Period(run.index[-1])
        change = float(daily[first.start_time : last.end_time].median())
        # The stretch of days, within a month of the run, that is nearer to this level than to 0.
        near = daily[(first - 1).start_time : (last + 1).end_time]
        gains = np.r_[0, np.cumsum((near.to_numpy() / change).clip(0, 1) - 0.5)]
        stop = int(np.argmax(gains - np.minimum.accumulate(gains)))
        begin = int(np.argmin(gains[: max(stop, 1)]))
        start, end = near.index[begin], near.index[max(stop - 1, begin)]
        from_first = (daily.index < start).sum() < _FEWEST_DAYS
        lasting = (daily.index > end).sum() < _FEWEST_DAYS
        yield None if from_first else start, None if lasting else end, change


def _attributed(alarm: Alarm, neighbours: pd.DataFrame | None) -> Alarm:
    """If the wind still agrees with the neighbours', it is the power that has moved."""
    if not alarm.is_anemometer or neighbours is None or alarm.turbine not in neighbours:
        return alarm
    daily = neighbours[alarm.turbine].dropna()
    during = daily[alarm.start : alarm.end]
    rest = daily.drop(during.index)
    if min(len(during), len(rest)) < _FEWEST_DAYS:
        return alarm
    if (during.median() - rest.median()) / np.log1p(alarm.change) > 1 / 3:
        return alarm
    return replace(alarm, signal=POWER, change=1 / (1 + alarm.change) - 1)
