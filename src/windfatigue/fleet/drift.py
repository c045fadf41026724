"""Months in which a turbine's inputs or residuals had moved, beyond what the season explains.

Season and air density move all turbines alike, so the fleet's median of each day is taken off.
That median is itself watched, as the turbine FLEET, with a wider tolerance; so is each turbine
of a fleet too small to have one.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windfatigue.datasets.screening import Shift, find_shifts
from windfatigue.datasets.screening.limits import POWER, WIND, Mask, Values
from windfatigue.fleet.deviations import FEWEST_TURBINES, Deviation, Watch
from windfatigue.fleet.estimation import OUTSIDE
from windfatigue.fleet.records import Records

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
        days = {
            key: day and str(day.date()) for key, day in (("start", self.start), ("end", self.end))
        }
        return vars(self) | days | {"message": str(self)}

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
    drift = _find_drift(deviations, shifts, watch.wind_against_neighbours() if fleet else None)
    of_wind = {name for name, column in rows.schema.columns.items() if column.role == "wind_speed"}
    drift.alarms.sort(key=lambda alarm: (alarm.turbine, alarm.signal not in of_wind))
    return drift


def _find_drift(
    deviations: Iterable[Deviation], shifts: Sequence[Shift], neighbours: pd.DataFrame | None
) -> Drift:
    """`shifts` are steps found in the same rows; `neighbours` is the wind over the fleet's."""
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
    daily = deviation.daily.dropna(axis=1, how="all")
    least = deviation.least
    if daily.shape[1] >= FEWEST_TURBINES:
        # Each from its own start, or the median would jump whenever a turbine is absent.
        first = daily.apply(lambda days: days.dropna().head(_FIRST_DAYS).median())
        daily = daily - first.where(~first.index.isin(deviation.anchored), 0)
        season = daily.median(axis=1).where(daily.count(axis=1) >= FEWEST_TURBINES)
        daily = daily.sub(season, axis=0)
        if not deviation.seasonal:
            yield FLEET, season.dropna(), _with_weather(season.dropna(), least)
    elif deviation.seasonal:
        return
    alone = daily.shape[1] < FEWEST_TURBINES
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
