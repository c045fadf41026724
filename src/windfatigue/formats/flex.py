"""The outputs of FLEX4 and FLEX5 (.int, .res), whose channels are named in a file of sensors."""

import re
from pathlib import Path

import numpy as np

from windfatigue.errors import InputError
from windfatigue.formats.raw import BinaryFile, decode, read_text, single
from windfatigue.formats.record_file import RecordFile, numbered, require_size

# In this version each channel is written whole; in the others, each time step.
_BY_CHANNEL = 3
# Its number, four factors that stored values do not need, its unit, and its name and description.
_SENSOR = re.compile(r"\s*(\d{1,9})(?:\s+[-+.\deE]+){4}\s+(\S+)\s+(\S.*)")
_NAME_WIDTH = 8


def companions(path: Path) -> list[Path]:
    """Where its sensors may be listed, in order of preference."""
    names = ("{0}.{1}", "{1}_{0}", "{1}")
    words = ("sensor", "Sensor", "SENSOR")
    return [path.with_name(name.format(path.stem, word)) for name in names for word in words]


def open_flex(path: Path) -> RecordFile:
    with BinaryFile(path, "FLEX output") as file:
        (count,) = file.numbers("76xi")
        if count < 1:
            raise file.invalid(f"it claims {count} sensors")
        require_size(path, 0, count)
        numbers = file.array("<i4", count, "sensors").tolist()
        version, start, step = file.numbers("4xi2f")
        if version not in (0, 2, _BY_CHANNEL):
            raise file.invalid(f"its version is {version}, and 0, 2 and 3 are read")
        scales = file.array("<f4", count, "scales")
        # No header says how many steps there are, so a part of one counts as one that is cut.
        steps = -(-file.left // (2 * count))
        require_size(path, steps, count)
        packed = file.array("<i2", steps * count, f"{steps:,} time steps")
    columns = packed.reshape(count, -1) if version == _BY_CHANNEL else packed.reshape(-1, count).T
    sensors, notes = _sensors(path, numbers)
    # Sixteen bits are too coarse for time, and the header gives it.
    kept = [at for at, (name, _, _) in enumerate(sensors) if at or name.casefold() != "time"]
    names, units, descriptions = zip(("Time", "s", ""), *(sensors[at] for at in kept), strict=True)
    with np.errstate(all="ignore"):
        time = single(start) + single(step) * np.arange(steps)
        levels = np.r_[0.0, scales[kept]]
    return RecordFile(
        path,
        "FLEX",
        time,
        numbered(names),
        units,
        lambda index: columns[kept[index - 1]] * levels[index],
        {int(at): "has no valid scale" for at in np.flatnonzero(~np.isfinite(levels))},
        descriptions,
        level=lambda index: abs(levels[index]),
        notes=notes,
    )


def _sensors(path: Path, numbers: list[int]) -> tuple[list[tuple[str, str, str]], list[str]]:
    """The name, unit and description of each, and a note if they are not known."""
    listed = next(filter(Path.is_file, companions(path)), None)
    if listed is None:
        note = (
            f"{path} has no file named sensor beside it, so its channels have numbers for names, "
            "and no units. Copy that file too."
        )
        return [(f"sensor {number}", "", "") for number in numbers], [note]
    lines = map(_SENSOR.match, decode(read_text(listed)).splitlines())
    found = {int(line[1]): (line[2], line[3].rstrip()) for line in lines if line}
    if lacking := [number for number in numbers if number not in found]:
        raise InputError(
            f"{path} has sensor {lacking[0]}, which {listed.name} does not list. "
            "Copy the list of sensors that was written with this run."
        )
    # Names of a fixed width may hold spaces, as HAWC2's `Mx coo:` does.
    texts = [text.ljust(_NAME_WIDTH + 1) for _, text in found.values()]
    widths = (_NAME_WIDTH - 1, _NAME_WIDTH)
    width = next((at for at in widths if all(text[at] == " " for text in texts)), None)
    sensors = []
    for unit, text in map(found.__getitem__, numbers):
        name = text[:width] if width else text.split()[0]
        sensors.append((name.strip(), unit, " ".join(text[len(name) :].split())))
    return sensors, []
