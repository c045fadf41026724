"""The part of a record that a row covers, and its channels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from windfatigue.errors import InputError, listing
from windfatigue.fatigue.counting import valid_span
from windfatigue.formats.openfast import planned_end
from windfatigue.formats.record_file import Floats, Record, RecordFile
from windfatigue.ingestion.simulations.spikes import find_spikes

# Channels that are the magnitude of two others, unless a file has its own.
MAGNITUDES = {"TowerTopAccel": ("YawBrTAxp", "YawBrTAyp")}
# Found in any case, and always spelt so.
_USUAL = ("GenPwr", "RootMxb1", "RootMyb1", "YawBrMxp", "YawBrMyp", "TwrBsMxt", "TwrBsMyt")
TEN_MINUTES = 600.0

# A step this many times the usual one is a gap.
_GAP = 5.0
# With fewer levels of a packed channel, a range can be over 2 % out.
_FEWEST_LEVELS = 50
# In degrees. Wind that is turned by less loses under 0.1 % of its speed, and is taken as it is.
_STRAIGHT = 2.0
# Up to here, one component of the wind gives its standard deviation within about 4 %.
_NEARLY_STRAIGHT = 20.0
# What became of a spike.
_COUNTED = "Its DEL counts that. If a gauge is at fault, give `del` or `ingest` --despike."
_REPLACED = "Each was replaced by the mean of its neighbours."


def parts_of(name: str, file: RecordFile) -> tuple[str, ...]:
    """The channels to read for this one."""
    return MAGNITUDES[name] if name in MAGNITUDES and name not in file else (name,)


def available(file: RecordFile, asked: Sequence[str]) -> list[str]:
    """A file's channels, each once and spelt as `asked`, and the magnitudes that they give."""
    spellings = {name.casefold(): name for name in (*_USUAL, *MAGNITUDES["TowerTopAccel"], *asked)}
    names: dict[str, str] = {}
    for name in file.channels:
        names.setdefault(name.casefold(), spellings.get(name.casefold(), name))
    for name, parts in MAGNITUDES.items():
        if all(part in file for part in parts):
            names.setdefault(name.casefold(), name)
    return list(names.values())


@dataclass(frozen=True)
class Window:
    """`record` holds only the window's samples. `notes` gathers what its user should be told."""

    record: Record
    start: float
    notes: list[str] = field(default_factory=list)
    # The channels that keep times of their own, since interpolation would cut their peaks.
    apart: Mapping[str, Record] = field(default_factory=dict)

    def unit(self, name: str) -> str | None:
        return self.record.units[name if name in self.record.units else MAGNITUDES[name][0]]

    def signal(self, name: str, unit: str | None = None) -> tuple[Floats, Floats]:
        """A channel's times and values, without the few that may be missing at either end."""
        record = self.apart.get(name, self.record)
        if name in record.channels or name not in MAGNITUDES:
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

    def screened(self, file: RecordFile, loads: Iterable[str], despike: bool) -> "Window":
        """With a note of these channels' spikes, which `despike` removes, and of too few levels."""
        channels, path = dict(self.record.channels), self.record.path
        for name in filter(channels.__contains__, loads):
            time, values = self.record.time, channels[name]
            if name in self.apart or math.isnan(values[0]) or math.isnan(values[-1]):
                time, values = self.signal(name)
            if len(spikes := find_spikes(values)):
                count = "a spike" if len(spikes) == 1 else f"{len(spikes)} spikes"
                places = listing((f"{time[at]:.10g} s ({values[at]:g})" for at in spikes), 5)
                if despike:
                    own = self.apart[name].channels if name in self.apart else channels
                    first = int(np.isnan(own[name]).argmin())
                    own[name] = own[name].copy()
                    values = own[name][first : first + len(values)]
                    values[spikes] = (values[spikes - 1] + values[spikes + 1]) / 2
                fate = _REPLACED if despike else _COUNTED
                self.notes.append(f"{path}: {name} has {count} of one sample, at {places}. {fate}")
            if name in file and (note := too_few_levels(file, name, time, values)):
                self.notes.append(note)
        return replace(self, record=replace(self.record, channels=channels)) if despike else self

    def direction(self, hub: str | None, lateral: Mapping[str, str]) -> float:
        """The mean wind's degrees from the hub channel's axis, clockwise from above; else 0."""
        if hub is None or hub not in lateral:
            return 0.0
        along, across = (self.signal(name, "m/s")[1].mean() for name in (hub, lateral[hub]))
        return float(-np.degrees(np.arctan2(across, along))) + 0.0

    def along_wind(self, winds: Sequence[str], lateral: Mapping[str, str]) -> "Window":
        """With these channels, the hub's first, as the wind along its mean direction.

        One without a lateral component is scaled up, or left out if the wind is turned far.
        """
        degrees = self.direction(next(iter(winds), None), lateral)
        if abs(degrees) < _STRAIGHT:
            return self
        record, cos, sin = self.record, np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        channels = dict(record.channels)
        for name in winds:
            if name in lateral:
                across = record.values(lateral[name], record.units[name])
                channels[name] = channels[name] * cos - across * sin
            elif abs(degrees) <= _NEARLY_STRAIGHT:
                channels[name] = channels[name] / cos
            else:
                del channels[name]
        apart = {name: own for name, own in self.apart.items() if name not in winds}
        return replace(self, record=replace(record, channels=channels), apart=apart)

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


def too_few_levels(file: RecordFile, name: str, time: Floats, values: Floats) -> str | None:
    """A note, if a packed channel spends nearly all its levels outside these samples."""
    level = file.level_of(name)
    # Few channels get past the first test, which is quicker.
    if not level or abs(values[0] - values[len(values) // 3]) > _FEWEST_LEVELS * level:
        return None
    span = np.ptp(values)
    if not span < _FEWEST_LEVELS * level:
        return None
    whole = file.read([name]).channels[name]
    if np.nanmax(whole) == np.nanmin(whole):
        return None
    return (
        f"{file.path}: from {time[0]:g} s, {name} spans only {round(span / level) + 1} of the "
        f"levels that it is packed in, {level:.3g} apart, so its smaller cycles are lost and its "
        "DEL is unreliable. Write the output uncompressed, or without the start-up."
    )


def cut(
    file: RecordFile, channels: list[str], transient: float | None, duration: float | None
) -> Window:
    """`duration` seconds from the time `transient`, both ends included.

    Without a transient they are the record's last; without a duration they reach its end.
    """
    path, time = file.path, file.time
    first, last = float(time[0]), float(time[-1])
    steps = time[1:] - time[:-1]
    even = steps.max() <= 1.5 * file.time_step
    usual = file.time_step if even else float(np.median(steps[steps > 0]))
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
    if guess := file.guess(whole.channels, high):
        raise InputError(guess)
    values = {name: samples[low:high] for name, samples in whole.channels.items()}
    window = Window(Record(path, time[low:high], values, whole.units), start, list(file.notes))
    return _with_modules(window, file) if file.modules else window


def _with_modules(window: Window, file: RecordFile) -> Window:
    apart = {}
    for name in window.record.channels:
        if module := file.modules.get(name.casefold()):
            start, end = window.record.time[[0, -1]]
            if (first := module.time[0]) > start + 1.01 * (module.time[1] - first):
                raise InputError(
                    f"{module.path} begins at {first:g} s, and {name} is needed from {start:g} s. "
                    "Give a later transient."
                )
            apart[name] = cut(module, [name], start, end - max(start, first)).record
    return replace(window, apart=apart)
