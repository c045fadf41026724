"""What a person can look up in a whole dataset: episodes of faults, and lasting steps.

To find a step in what an anemometer or a gauge reads, each day gives a gain: its reading over the
usual one when the turbine does the same work. Season and air density move the gains of all
turbines alike, so the other turbines' median is taken off. What is left is searched for steps.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.screening.faults import MISSING, RULES, is_timed, judge, stamps_of
from windfatigue.datasets.screening.limits import POWER, WIND, Values, sound_values
from windfatigue.datasets.screening.sensors import Trace, stuck
from windfatigue.datasets.screening.states import NORMAL, OperatingStates

# Flagged rows further apart than this are separate episodes, unless that makes too many.
_APART_IN_TIME = np.timedelta64(1, "D")
_APART_IN_ROWS = 3
_MOST_EPISODES = 5
_AROUND_ZERO = np.cos(np.radians(30))


@dataclass(frozen=True)
class Finding:
    """`first` and `last` are UTC times as text or, without timestamps, rows counted from 0.

    `value` is that of the first row.
    """

    turbine: str
    column: str
    rule: str
    first: str | int
    last: str | int
    count: int
    value: float

    @property
    def extent(self) -> str:
        """How many rows and where, to end a sentence."""
        if isinstance(self.first, int):
            if self.count == 1:
                return f"in row {self.first} (counted from 0)"
            if self.last == self.first + self.count - 1:
                return f"in rows {self.first}–{self.last} (counted from 0)"
            return f"in {self.count:,} of the rows {self.first}–{self.last} (counted from 0)"
        if self.count == 1:
            return f"at {self.first} UTC"
        return f"in {self.count:,} rows from {self.first} to {self.last} UTC"


def time_text(instant: np.datetime64) -> str:
    return f"{pd.Timestamp(instant):%Y-%m-%d %H:%M}"


def find_faults(dataset: Dataset) -> list[Finding]:
    """Sentinels, impossible values, stuck sensors and spikes. A missing value is no finding."""
    if dataset.schema.kind not in ("scada", "table"):
        return []
    times = stamps_of(dataset) if is_timed(dataset) else None
    findings = []
    for turbine, rows in dataset.table.groupby(TURBINE, observed=True).indices.items():
        verdicts = judge(dataset.take(rows), list(dataset.schema.columns), np.ones(len(rows), bool))
        for name, verdict in verdicts.items():
            for code in np.unique(verdict[verdict > MISSING]):
                for episode in _episodes(rows[verdict == code], times):
                    ends = episode[[0, -1]]
                    first, last = ends.tolist() if times is None else map(time_text, times[ends])
                    value = float(dataset.table[name].iloc[episode[0]])
                    findings.append(
                        Finding(str(turbine), name, RULES[code], first, last, len(episode), value)
                    )
    return findings


def relative_directions(dataset: Dataset) -> Iterator[str]:
    """A message for each direction that stays around zero while the other one, if any, does not."""
    names = [dataset.schema.find(role, "mean") for role in ("wind_direction", "nacelle_position")]
    angles = {name: sound_values(dataset, name) for name in names if name}
    angles = {name: values[~np.isnan(values)] for name, values in angles.items()}
    angles = {name: values for name, values in angles.items() if len(values) >= _ROWS_PER_DAY}
    near = [n for n, a in angles.items() if np.mean(np.cos(np.radians(a)) > _AROUND_ZERO) > 0.85]
    # A nacelle alone may well point north, but is then not given as a negative angle.
    if len(near) == 1 and (near[0] == names[0] or len(angles) > 1 or angles[near[0]].min() < 0):
        yield (
            f"{near[0]} stays around zero, so it may be relative to the nacelle, as a vane's "
            "reading or a yaw error is, and not a direction from north. If so, give it a name of "
            "its own: reading.columns.HEADER=yaw_error."
        )


def _episodes(
    rows: NDArray[np.intp], times: NDArray[np.datetime64] | None
) -> list[NDArray[np.intp]]:
    """The rows in order, cut at their widest gaps."""
    if times is not None:
        rows = rows[np.argsort(times[rows], kind="stable")]
    steps = np.diff(rows if times is None else times[rows])
    breaks = np.flatnonzero(steps > (_APART_IN_ROWS if times is None else _APART_IN_TIME))
    widest = np.sort(breaks[np.argsort(steps[breaks], kind="stable")[1 - _MOST_EPISODES :]])
    return np.split(rows, widest + 1)


_ROWS_PER_DAY = 12
_FEWEST_DAYS = 10
_FEWEST_OTHERS = 2
# Among more turbines than this, one hardly moves the median.
_MANY_TURBINES = 16
# The least step worth a finding, with other turbines to compare and without. Air density alone
# moves the wind that a given power needs by 3 % between summer and winter.
_LEAST_WIND_STEP = (0.03, 0.06)
_LEAST_LOAD_STEP = (0.15, 0.30)
# The step over the day-to-day scatter, and over its own standard error.
_LEAST_CONTRAST, _LEAST_SCORE = 2.0, 8.0


@dataclass(frozen=True)
class Shift:
    """From the UTC day `start` on, `column` reads `change` (a fraction) more than before."""

    turbine: str
    column: str
    start: str
    change: float
    # Whether other turbines were there to tell the sensor from the season.
    against_fleet: bool

    def __str__(self) -> str:
        size = f"{abs(self.change) * 100:.0f} % {'higher' if self.change > 0 else 'lower'}"
        sensor = "the anemometer" if self.column == WIND else "the gauge"
        fleet = ", unlike the other turbines" if self.against_fleet else ""
        return (
            f"{self.turbine}, {self.column}: {sensor} reads {size} for the same power "
            f"from about {self.start}{fleet}"
        )


def find_shifts(dataset: Dataset) -> list[Shift]:
    """Steps in mean wind speed and in each DEL. It needs timestamps, wind and power."""
    if not is_timed(dataset):
        return []
    times, gains = stamps_of(dataset), {}
    for turbine, positions in dataset.table.groupby(TURBINE, observed=True).indices.items():
        in_order = positions[np.argsort(times[positions], kind="stable")]
        gains[str(turbine)] = dict(daily_gains(dataset.take(in_order)))
    return shifts_in(gains)


def shifts_in(gains: Mapping[str, Mapping[str, pd.Series]]) -> list[Shift]:
    """From each turbine's `daily_gains`."""
    shifts = []
    for name in dict.fromkeys([WIND, *(name for own in gains.values() for name in own)]):
        if found := {turbine: own[name] for turbine, own in gains.items() if name in own}:
            shifts += _shifts(name, pd.DataFrame(found).sort_index())
    return shifts


def daily_gains(rows: Dataset) -> Iterator[tuple[str, pd.Series]]:
    """Of one turbine's rows, in the order of time."""
    if not {WIND, POWER} <= rows.schema.columns.keys():
        return
    states = OperatingStates.fit(rows, 0.0)
    power = sound_values(rows, POWER)
    # On the steep part of the power curve, power tells the wind without the anemometer.
    steep = (power > 0.1 * states.rated_power) & (power < 0.85 * states.rated_power)
    if states.fine_pitch is not None:
        steep &= states.codes(rows) == NORMAL
    days = stamps_of(rows).astype("datetime64[D]")
    for name in (WIND, *rows.schema.dels):
        values = sound_values(rows, name)
        signal = Trace(name, rows.schema.columns[name], {name: values})
        usable = steep & (values > 0) & ~stuck(signal, signal)
        if usable.sum() < 2 * _FEWEST_DAYS * _ROWS_PER_DAY:
            continue
        logs = pd.Series(np.log(values[usable]))
        work = np.floor(40 * power[usable] / states.rated_power)
        if name != WIND:
            # Loads follow turbulence, which the spread of power shows.
            spread = np.nan_to_num(sound_values(rows, "power_std")[usable] / states.rated_power)
            work = work // 4 * 1000 + np.floor(4 * np.log(spread.clip(min=1e-3)))
        daily = (logs - logs.groupby(work).transform("median")).groupby(days[usable])
        yield name, daily.median()[daily.size() >= _ROWS_PER_DAY]


def _shifts(name: str, gains: pd.DataFrame) -> list[Shift]:
    """Take the clearest step first and level it, so that it casts no shadow on the others."""
    against_fleet = gains.shape[1] > _FEWEST_OTHERS
    least = (_LEAST_WIND_STEP if name == WIND else _LEAST_LOAD_STEP)[0 if against_fleet else 1]
    shifts = []
    many = gains.shape[1] > _MANY_TURBINES
    suspects = list(gains)
    for _ in range(3 if many else 3 * gains.shape[1]):
        own = gains
        if against_fleet:
            own = gains.sub(gains.median(axis=1), axis=0)[gains.count(axis=1) > _FEWEST_OTHERS]
        found = {t: steps for t in suspects if (steps := _steps(own[t].dropna().to_numpy(), least))}
        if not found:
            break
        clearest = max((abs(step), turbine) for turbine in found for *_, step in found[turbine])
        # Among many, all are levelled at once, and only those are looked at again.
        suspects = list(found) if many else suspects
        for turbine in found if many else clearest[1:]:
            series = own[turbine]
            if against_fleet and not many:
                others = gains.drop(columns=turbine)
                series = gains[turbine] - others.median(axis=1)
                series = series[others.count(axis=1) >= _FEWEST_OTHERS]
            series = series.dropna()
            for begin, _, step in _steps(series.to_numpy(), least):
                start, change = series.index[begin], float(np.expm1(step))
                shifts.append(Shift(str(turbine), name, f"{start:%Y-%m-%d}", change, against_fleet))
                gains.loc[start:, turbine] -= step
    return sorted(shifts, key=lambda shift: (shift.turbine, shift.start))


def _steps(series: Values, least: float) -> list[tuple[int, int, float]]:
    """Binary segmentation: the start and end of each new level, and its step from the last."""
    if len(series) < 2 * _FEWEST_DAYS:
        return []
    # A running median keeps a step sharp, and takes out a day or two of ice or a spike.
    smooth = pd.Series(series).rolling(5, center=True, min_periods=1).median().to_numpy()
    scatter = float(np.median(np.abs(np.diff(series))))
    edges = [0, *_cuts(smooth, 0, len(series), scatter), len(series)]
    while len(edges) > 2:
        steps, merits = [], []
        for begin, cut, end in zip(edges, edges[1:], edges[2:], strict=False):
            before, after = series[begin:cut], series[cut:end]
            step = float(np.median(after) - np.median(before))
            residuals = np.concatenate([before - np.median(before), after - np.median(after)])
            contrast = abs(step) / max(1.4826 * np.median(np.abs(residuals)), 1e-9)
            score = contrast / np.sqrt(1 / len(before) + 1 / len(after))
            steps.append((cut, end, step))
            merits.append(min(abs(step) / least, contrast / _LEAST_CONTRAST, score / _LEAST_SCORE))
        if min(merits) >= 1:
            return steps
        del edges[1 + int(np.argmin(merits))]
    return []


def _cuts(series: Values, begin: int, end: int, scatter: float) -> list[int]:
    """Where the means on either side differ most, for as long as that stands out of the scatter."""
    count = end - begin
    if count < 2 * _FEWEST_DAYS:
        return []
    sizes = np.arange(_FEWEST_DAYS, count - _FEWEST_DAYS + 1)
    sums = np.cumsum(series[begin:end] - series[begin:end].mean())[sizes - 1]
    evidence = np.abs(sums) * np.sqrt(count / (sizes * (count - sizes)))
    if evidence.max() <= _LEAST_SCORE / 2 * scatter:
        return []
    cut = begin + int(sizes[evidence.argmax()])
    return [*_cuts(series, begin, cut, scatter), cut, *_cuts(series, cut, end, scatter)]
