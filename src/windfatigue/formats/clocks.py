"""Channels that have times of their own, as one record."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from windfatigue.errors import listing
from windfatigue.formats.record_file import Floats, RecordFile, require_size


class TimedChannel(NamedTuple):
    name: str
    unit: str | None
    # Empty for a channel that is no series of numbers against time.
    time: Floats
    decode: Callable[[], Floats]
    description: str = ""


def on_one_clock(
    path: Path, kind: str, channels: Sequence[TimedChannel], notes: Sequence[str] = ()
) -> RecordFile:
    """At the times of the fastest channel among the longest.

    A slower one holds each sample until its next, which keeps its cycles.
    """
    clocks = {id(each.time): each.time for each in channels}
    spans = {key: float(np.ptp(time)) if len(time) else 0.0 for key, time in clocks.items()}
    longest = max(spans.values())
    time = max((clocks[key] for key in clocks if not spans[key] < 0.9 * longest), key=len)
    require_size(path, len(time), len(channels))
    step = longest / max(len(time) - 1, 1)
    other = {key for key, own in clocks.items() if not np.array_equal(own, time)}
    faults = {}
    for key in other:
        if len(own := clocks[key]) < 2 or not (np.diff(own) > 0).all():
            faults[key] = "is no series of numbers against time"
        elif spans[key] / (len(own) - 1) < 0.89 * step:
            faults[key] = "is sampled faster than the rest, and for a shorter time"
    if held := [each.name for each in channels if id(each.time) in other - faults.keys()]:
        notes = [*notes, f"{path}: {listing(held)} have other times, and each sample is held."]

    def column(index: int) -> Floats:
        own, values = channels[index - 1].time, channels[index - 1].decode()
        if id(own) not in other:
            return values
        at = np.searchsorted(own, time + 1e-3 * step, "right") - 1
        within = (at >= 0) & (time - own[at] < 1.5 * np.median(np.diff(own)))
        return np.where(within, values[at], np.nan)

    described = any(each.description for each in channels)
    return RecordFile(
        path,
        kind,
        time,
        ("Time", *(each.name for each in channels)),
        ["s", *(each.unit for each in channels)],
        column,
        {at: faults[id(c.time)] for at, c in enumerate(channels, 1) if id(c.time) in faults},
        ["", *(each.description for each in channels)] if described else (),
        notes=tuple(dict.fromkeys(notes)),
    )
