"""The part of a record that a row covers, and its channels."""

import re
from dataclasses import dataclass, field

import numpy as np

from windfatigue.errors import InputError
from windfatigue.fatigue.counting import valid_span
from windfatigue.formats.openfast import planned_end
from windfatigue.formats.record_file import Floats, Record, RecordFile
from windfatigue.formats.units import quantity

# Channels that are the magnitude of two others, unless a file has its own.
MAGNITUDES = {"TowerTopAccel": ("YawBrTAxp", "YawBrTAyp")}
ACCELERATIONS = MAGNITUDES["TowerTopAccel"]
TARGETS = (
    "GenPwr_mean",
    "RootMxb1_del",
    "RootMyb1_del",
    "YawBrMxp_del",
    "YawBrMyp_del",
    "TwrBsMxt_del",
    "TwrBsMyt_del",
)

_STANDARD_UNITS = {
    "moment": "kN-m",
    "force": "kN",
    "power": "kW",
    "speed": "m/s",
    "acceleration": "m/s^2",
    "angle": "deg",
}
_BLADE = re.compile(r"Root|Spn\d|A?B\d(N\d|Root)|.*blade", re.IGNORECASE)
_SHAFT = re.compile(r"RotTorq|[LH]SS|.*shaft", re.IGNORECASE)
_LOAD = re.compile(r"(Root|TwrBs|YawBr|TwHt\d|Spn\d|LSS(Gag|Tip|hft))[MF]|RotTorq", re.IGNORECASE)
_WIND_POINT = re.compile(r"Wind\d+VelX", re.IGNORECASE)
# In order of preference. HAWC2's y axis points downwind.
_HUB_WIND = (
    "Wind1VelX",
    "WindHubVelX",
    "WindVxi",
    "uWind",
    r"WSP gl\. coo\.,Vy.*",
    r"(hub[ _]?)?(wind([ _]?speed)?|wsp?)",
)
_SPELLINGS = {
    name.casefold(): name
    for name in (*ACCELERATIONS, *(target.rpartition("_")[0] for target in TARGETS))
}


def parts_of(name: str, file: RecordFile) -> tuple[str, ...]:
    """The channels to read for this one."""
    return MAGNITUDES[name] if name in MAGNITUDES and name not in file else (name,)


def available(file: RecordFile) -> list[str]:
    """A file's channels, each once whatever its case, and the magnitudes that follow from them."""
    names: dict[str, str] = {}
    for name in file.channels:
        names.setdefault(name.casefold(), _SPELLINGS.get(name.casefold(), name))
    for name, parts in MAGNITUDES.items():
        if all(part in file for part in parts):
            names.setdefault(name.casefold(), name)
    return list(names.values())


def standard_unit(unit: str | None) -> str | None:
    """The unit in which a database holds this quantity."""
    return _STANDARD_UNITS.get(quantity(unit) or "", unit)


def default_exponent(name: str, unit: str | None) -> float | None:
    """10 for the composite blades, 3 for the shaft, 4 for other steel; None if it is no load."""
    is_load = quantity(unit) in ("moment", "force") if unit else _LOAD.match(name)
    if not (is_load or name in MAGNITUDES):
        return None
    return 10.0 if _BLADE.match(name) else 3.0 if _SHAFT.match(name) else 4.0


def hub_winds(names: list[str]) -> list[str]:
    """The channels with the likeliest name for the wind at the hub. HAWC2 may have several."""
    found = ([name for name in names if re.fullmatch(form, name, re.I)] for form in _HUB_WIND)
    return next(filter(None, found), [])


def wind_points(names: list[str]) -> list[str]:
    return [name for name in names if _WIND_POINT.fullmatch(name)]


STATISTICS = {"mean": np.mean, "std": np.std, "min": np.min, "max": np.max}
TEN_MINUTES = 600.0

# A step this many times the usual one is a gap.
_GAP = 5.0


@dataclass(frozen=True)
class Window:
    """`record` holds only the window's samples. `notes` gathers what its user should be told."""

    record: Record
    start: float
    notes: list[str] = field(default_factory=list)

    def unit(self, name: str) -> str | None:
        return self.record.units[name if name in self.record.units else MAGNITUDES[name][0]]

    def signal(self, name: str, unit: str | None = None) -> tuple[Floats, Floats]:
        """A channel's times and values, without the few that may be missing at either end."""
        record = self.record
        if name in record.channels:
            values = record.values(name, unit)
        else:
            unit = unit or self.unit(name)
            first, second = (record.values(part, unit) for part in MAGNITUDES[name])
            values = np.hypot(first, second)
        span = valid_span(values, f"{record.path}: {name}", lambda at: f"{record.time[at]:g} s")
        if missing := len(values) - (span.stop - span.start):
            note = f"{record.path}: {missing} missing samples were trimmed from the ends of {name}."
            if note not in self.notes:
                self.notes.append(note)
        return record.time[span], values[span]

    def block_means(self, name: str, unit: str | None, rate: float, samples: int) -> Floats:
        """The mean over each 1/rate seconds, each sample holding until the next.

        That is the plain mean of the samples where the rates divide, and needs no more elsewhere.
        """
        if self.record.time_step * rate > 1.001:
            raise InputError(
                f"{self.record.path} is sampled at {1 / self.record.time_step:g} Hz, and the "
                f"series are at {rate:g} Hz. Write the output at least that often."
            )
        time, values = self.signal(name, unit)
        edges = self.start + np.arange(samples + 1) / rate
        knots = np.r_[min(time[0], edges[0]), time[1:], max(time[-1], edges[-1])]
        # Integrating the departure from one value keeps a constant exactly constant.
        integral = np.r_[0.0, np.cumsum((values - values[0]) * np.diff(knots))]
        return values[0] + np.diff(np.interp(edges, knots, integral)) * rate


def cut(
    file: RecordFile, channels: list[str], transient: float | None, duration: float | None
) -> Window:
    """`duration` seconds from the time `transient`, both ends included.

    Without a transient they are the record's last; without a duration they reach its end.
    """
    path, time = file.path, file.time
    first, last = float(time[0]), float(time[-1])
    steps = time[1:] - time[:-1]
    step = (last - first) / len(steps)
    even = steps.max() <= 1.5 * step
    usual = step if even else float(np.median(steps[steps > 0]))
    # N samples stand for N steps, and times stored in single precision drift.
    slack, jitter = 1.01 * usual + 1e-6 * (last - first), 0.02 * usual
    if (planned := planned_end(path)) is not None and last < planned - slack:
        raise InputError(
            f"{path} ends at {last:g} s, and {path.stem}.fst has TMax = {planned:g} s: the run "
            "aborted. Run it again, or move that file away if it is not this run's."
        )
    if transient is not None:
        start = max(first, transient)
    else:
        start = first if duration is None else max(first, last - duration)
    end = last if duration is None else start + duration
    low, high = np.searchsorted(time, [start - jitter, end + jitter])
    if last < end - slack or high - low < 2:
        needed = "a part" if duration is None else f"{duration:g} s"
        after = f" after the transient of {transient:g} s" if transient else ""
        raise InputError(
            f"{path} is too short: it runs from {first:g} s to {last:g} s, and {needed}{after} "
            "must be there. If the run aborted, run it again; else give a longer record, or "
            "a shorter duration or transient."
        )
    if not even:
        around = slice(low - (time[low] > start + slack), high - (time[high - 1] >= end - slack))
        if len(gaps := np.flatnonzero(steps[around] > _GAP * usual)):
            at = around.start + gaps[0]
            raise InputError(
                f"{path} has a gap from {time[at]:g} s to {time[at + 1]:g} s. Nothing is computed "
                "across a gap: repair the record, or use a part of it that is whole."
            )
    whole = file.read(dict.fromkeys(part for name in channels for part in parts_of(name, file)))
    values = {name: samples[low:high] for name, samples in whole.channels.items()}
    return Window(Record(path, time[low:high], values, whole.units), start)
