"""What one record or wind field holds, and what is wrong with it."""

from pathlib import Path
from typing import Any

import numpy as np

from windfatigue.datasets.simulations.channels import default_exponent
from windfatigue.datasets.simulations.sources import FIELD_SUFFIX
from windfatigue.datasets.simulations.window import STATISTICS, TEN_MINUTES, cut
from windfatigue.errors import InputError
from windfatigue.formats.record_file import Floats, RecordFile
from windfatigue.formats.records import open_record
from windfatigue.formats.turbsim import read_bts

# An instability swings a load by about its standard deviation at each step, as no sampled
# structure does. For a sine, this ratio is that of six samples to a period.
_ROUGH = 1.0
_ROUGH_SHARE = 0.25


def describe_file(path: Path) -> dict[str, Any]:
    """Plain values, with sentences under `problems`. An unreadable file is an InputError."""
    if path.suffix.lower() == FIELD_SUFFIX:
        return _describe_field(path)
    file = open_record(path)
    duration = float(file.time[-1] - file.time[0])
    step = duration / (len(file.time) - 1)
    problems = [f"{file.names[index]} {cause}." for index, cause in sorted(file.unusable.items())]
    if duration < TEN_MINUTES - 1.01 * step:
        problems.append(f"It lasts {duration:g} s, short of ten minutes: the run may have aborted.")
    channels, rough = [], []
    for name in file.channels:
        entry: dict[str, Any] = {"name": name, "unit": file.unit(name), **dict.fromkeys(STATISTICS)}
        if file.descriptions:
            entry["description"] = file.descriptions[file.names.index(name)]
        channels.append(entry)
        if (values := _values(file, name, problems)) is None:
            continue
        with np.errstate(all="ignore"):
            numbers = np.array([values.mean(), values.std(), values.min(), values.max()])
            if np.isfinite(numbers).all():
                entry |= zip(STATISTICS, numbers.tolist(), strict=True)
            if default_exponent(name, entry["unit"]) is None:
                continue
            if not np.ptp(values):
                problems.append(f"The load {name} is constant.")
            else:
                rough.append(np.diff(values).std() > _ROUGH * values.std())
    if rough and step <= 0.2 and np.mean(rough) >= _ROUGH_SHARE:
        problems.append(
            f"{sum(rough)} of {len(rough)} loads swing from one sample to the next: the run may "
            "have diverged. Run it again with a shorter time step."
        )
    return {
        "path": str(path),
        "format": file.format,
        "start": float(file.time[0]),
        "end": float(file.time[-1]),
        "duration": duration,
        "time_step": step,
        "samples": len(file.time),
        "channels": channels,
        "problems": list(dict.fromkeys(problems)),
    }


def _values(file: RecordFile, name: str, problems: list[str]) -> Floats | None:
    try:
        window = cut(file, [name], None, None)
        _, values = window.signal(name)
    except InputError as error:
        problems.append(str(error))
        return None
    problems += window.notes
    return values


def _describe_field(path: Path) -> dict[str, Any]:
    field = read_bts(path)
    problems, channels = [], []
    if field.duration < TEN_MINUTES - 1.01 * field.time_step:
        problems.append(f"It gives {max(field.duration, 0):g} s of wind, short of ten minutes.")
    time = np.arange(field.steps) * field.time_step - field.time_shift
    try:
        for component, name in enumerate("uvw"):
            values = field.at(0.0, field.hub_height, time, component)
            numbers = (float(x) for x in (values.mean(), values.std(), values.min(), values.max()))
            statistics = dict(zip(STATISTICS, numbers, strict=True))
            channels.append({"name": f"{name} at the hub", "unit": "m/s", **statistics})
    except InputError:
        problems.append(f"The hub, at {field.hub_height:g} m, is outside the grid.")
    return {
        "path": str(path),
        "format": "TurbSim field",
        "duration": field.duration,
        "time_step": field.time_step,
        "samples": field.steps,
        "periodic": field.periodic,
        "hub_height": field.hub_height,
        "hub_speed": field.hub_speed,
        "grid": f"{len(field.y)} × {len(field.z)}",
        "y": field.y[[0, -1]].round(3).tolist(),
        "z": field.z[[0, -1]].round(3).tolist(),
        "tower_points": 0 if field.tower is None else field.tower.shape[2],
        "channels": channels,
        "problems": problems,
    }
