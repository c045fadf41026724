"""Months in which a turbine's inputs or residuals had moved, beyond what the season explains.

Season and air density move all turbines alike, so the fleet's median of each day is taken off.
That median is itself watched, as the turbine FLEET, with a wider tolerance; so is each turbine
of a fleet too small to have one.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windfatigue.datasets.screening.findings import Shift, shifts_in
from windfatigue.datasets.screening.limits import POWER, WIND, Mask, Values
from windfatigue.datasets.screening.sensors import runs
from windfatigue.fleet.plan import Plan
from windfatigue.fleet.summary import Summary
from windfatigue.fleet.watch import FEWEST_TURBINES, Deviation

FLEET = "(fleet)"
COLUMNS = ["turbine", "month", "signal", "kind", "change", "unit", "tolerance", "days", "alarm"]

_FEWEST_DAYS = 7
_FIRST_DAYS = 45
_STANDARD_ERRORS = 4.0
_WEATHER = 3.0
# An alarm goes on for as long as this share of the tolerance is passed.
_LINGERING = 0.6
# One turbine's and signal's part of COLUMNS.
_Months = dict[str, np.ndarray]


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


def drift_of(plan: Plan, turbines: Sequence[Summary]) -> Drift:
    """Of the model's inputs, its residuals where there are gauges, and its domain."""
    if plan.timeline.times is None:
        return Drift(pd.DataFrame(columns=COLUMNS), [])
    days = pd.DatetimeIndex(plan.timeline.days[0])
    steps = defaultdict(list)
    for shift in shifts_in({each.turbine: each.gains for each in turbines}):
        steps[shift.turbine, shift.column].append(shift)
    neighbours = {each.turbine: each.against_peers for each in turbines if each.against_peers}
    tables, alarms = [], []
    for deviations in zip(*(each.deviations for each in turbines), strict=True):
        fleet = dict(zip(plan.turbines, deviations, strict=True))
        known = {t: each.daily for t, each in fleet.items() if each.daily is not None}
        if len(known) < len(fleet):
            continue
        if deviations[0].signal == WIND and np.isnan(list(known.values())).all():
            fleet = neighbours  # no power tells the wind
        for turbine, deviation, daily, least in _against_fleet(fleet, days):
            months, found = _judged(
                deviation, turbine, daily, least, steps[turbine, deviation.signal]
            )
            if found and turbine in neighbours:
                beside = pd.Series(neighbours[turbine].daily, days).dropna()
                found = [_attributed(each, beside) for each in found]
            signal = POWER if found and all(a.signal == POWER for a in found) else deviation.signal
            if signal == POWER:
                months["change"] = 1 / (1 + months["change"]) - 1
            labels = {"turbine": turbine, "signal": signal, "kind": deviation.kind}
            labels["unit"] = deviation.unit
            count = len(months["month"])
            tables.append(months | {k: np.array([v] * count, object) for k, v in labels.items()})
            alarms += found
    tables = tables or [dict.fromkeys(COLUMNS, np.empty(0))]
    joined = {name: np.concatenate([each[name] for each in tables]) for name in COLUMNS}
    table = pd.DataFrame(joined | {"month": joined["month"].astype("U7")})
    columns = plan.reader.empty.schema.columns | plan.reader.preparation.task.inputs
    of_wind = {name for name, column in columns.items() if column.role == "wind_speed"}
    alarms.sort(key=lambda alarm: (alarm.turbine, alarm.signal not in of_wind))
    return Drift(table.sort_values(["turbine", "month"], kind="stable"), alarms)


def _judged(
    deviation: Deviation, turbine: str, daily: pd.Series, least: float, steps: Sequence[Shift]
) -> tuple[_Months, list[Alarm]]:
    """One turbine's months and alarms: against the days before a step, training, or its start."""
    before = daily[: pd.Timestamp(steps[0].start)].to_numpy()[:-1] if steps else np.empty(0)
    if len(before) or not deviation.anchored:
        before = before if len(before) else daily.to_numpy()[:_FIRST_DAYS]
        daily = daily - (np.median(before) if len(before) else 0)
    months = _months(daily, least, len(before), one_sided=deviation.kind == "domain")
    found = [
        Alarm(turbine, deviation.signal, deviation.kind, *each, deviation.unit)
        for each in _episodes(daily, months)
    ]
    if deviation.unit == "ratio":
        for name in ("change", "tolerance"):
            months[name] = np.expm1(months[name])
        found = [replace(each, change=float(np.expm1(each.change))) for each in found]
    if steps and not found and deviation.signal == WIND:
        # Too late or too short to move a month's median.
        found = [
            Alarm(turbine, WIND, "input", pd.Timestamp(step.start), None, step.change, "ratio")
            for step in steps
        ]
        months["alarm"] |= np.isin(months["month"].astype(str), [s.start[:7] for s in steps])
    return months, found


def _against_fleet(
    fleet: dict[str, Deviation], days: pd.DatetimeIndex
) -> Iterator[tuple[str, Deviation, pd.Series, float]]:
    """For FLEET and each turbine, its known days and the least change that counts."""
    known = {t: e.daily for t, e in fleet.items() if e.daily is not None}
    if not (known := {t: daily for t, daily in known.items() if not np.isnan(daily).all()}):
        return

    def series(daily: Values) -> pd.Series:
        return pd.Series(daily[at := ~np.isnan(daily)], days[at])

    like, alone = next(iter(fleet.values())), len(known) < FEWEST_TURBINES
    if not alone:
        # Each from its own start, or the median would jump whenever a turbine is absent.
        for turbine, daily in known.items():
            if not fleet[turbine].anchored:
                known[turbine] = daily - np.median(daily[~np.isnan(daily)][:_FIRST_DAYS])
        table = pd.DataFrame(known)
        season = table.median(axis=1).where(table.count(axis=1) >= FEWEST_TURBINES).to_numpy()
        if not like.seasonal:
            whole = replace(like, anchored=any(each.anchored for each in fleet.values()))
            yield FLEET, whole, series(season), _with_weather(series(season), like.least)
    elif like.seasonal:
        return
    for turbine, daily in known.items():
        own = series(daily if alone else daily - season)
        yield turbine, fleet[turbine], own, _with_weather(own, like.least) if alone else like.least


def _with_weather(daily: pd.Series, least: float) -> float:
    """A signal that follows the weather from day to day follows the season by as much."""
    return max(2 * least, _WEATHER * _by_month(daily)[-1])


def _by_month(daily: pd.Series) -> tuple[np.ndarray, Values, np.ndarray, float]:
    """The months, their medians and days, and the standard deviation within them, by the MAD."""
    months, values = daily.index.to_numpy().astype("datetime64[M]"), daily.to_numpy(np.float64)
    starts, days = runs(months)
    of_day = np.repeat(np.arange(len(starts)), days)
    ordered = values[np.lexsort((values, of_day))]
    medians = (ordered[starts + (days - 1) // 2] + ordered[starts + days // 2]) / 2
    scatter = 1.4826 * np.median(np.abs(values - medians[of_day])) if len(values) else 0.0
    return months[starts], medians, days, float(scatter)


def _months(daily: pd.Series, least: float, baseline_days: int, one_sided: bool) -> _Months:
    months, change, days, scatter = _by_month(daily)
    months, change, days = (each[days >= _FEWEST_DAYS] for each in (months, change, days))
    # The standard error of a median is √(π/2) times that of a mean.
    error = 1.2533 * scatter * np.sqrt(1 / days + (baseline_days and 1 / baseline_days))
    tolerance = np.maximum(least, _STANDARD_ERRORS * error)
    alarm = _alarmed((change.clip(min=0) if one_sided else change) / tolerance)
    return {"month": months, "change": change, "days": days, "tolerance": tolerance, "alarm": alarm}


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
    daily: pd.Series, months: _Months
) -> Iterator[tuple[pd.Timestamp | None, pd.Timestamp | None, float]]:
    """The start, end and size of each run of months in alarm on one side."""
    sides = np.sign(months["change"]) * months["alarm"]
    for at, length in zip(*runs(sides), strict=True):
        if not months["alarm"][at]:
            continue
        first, last = (pd.Period(str(months["month"][end])) for end in (at, at + length - 1))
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


def _attributed(alarm: Alarm, daily: pd.Series) -> Alarm:
    """If the wind still agrees with the neighbours', it is the power that has moved."""
    if not alarm.is_anemometer:
        return alarm
    during = daily[alarm.start : alarm.end]
    rest = daily.drop(during.index)
    if min(len(during), len(rest)) < _FEWEST_DAYS:
        return alarm
    if (during.median() - rest.median()) / np.log1p(alarm.change) > 1 / 3:
        return alarm
    return replace(alarm, signal=POWER, change=1 / (1 + alarm.change) - 1)
