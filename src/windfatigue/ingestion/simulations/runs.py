"""One run as one record: its output, its modules' outputs, and the channels derived from them."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from windfatigue.errors import InputError
from windfatigue.formats.record_file import Floats, RecordFile, Sensor
from windfatigue.formats.records import open_record
from windfatigue.ingestion.side_files import module_outputs
from windfatigue.ingestion.simulations.derived import Derived, needed, with_derived
from windfatigue.ingestion.simulations.window import parts_of


def open_run(
    path: Path,
    channels: Collection[str],
    sensors: Mapping[str, Sensor],
    derived: Mapping[str, Derived],
    *,
    modules: bool = False,
    need_time: bool = True,
    keep_extremes: bool = False,
) -> RecordFile:
    """As `open_record`, `matched` to `sensors`, and with those of `channels` that are `derived`.

    Its modules' outputs give what it lacks of `channels` or, with `modules`, all that they have.
    """
    file = open_record(path, need_time=need_time, keep_extremes=keep_extremes).matched(sensors)
    formulas = needed(derived, channels)
    own = [*channels, *(source for each in formulas for source in each.sources)]
    parts = (part for name in own for part in parts_of(name, file))
    lacking = {part.casefold() for part in parts if part not in file}.difference(derived)
    if modules or lacking:
        file = _joined(file, lacking, modules, keep_extremes)
    return with_derived(file, formulas)


def _joined(file: RecordFile, lacking: set[str], whole: bool, keep_extremes: bool) -> RecordFile:
    """The run's own channel goes before a module's. Modules that share a name prefix it: BD1.X."""
    opened, faults = {}, {}
    for label, path in module_outputs(file.path).items():
        try:
            module = open_record(path, keep_extremes=keep_extremes)
            end, last = module.time[-1], file.time[-1]
            if end > last + max(2 * module.time_step, 2 * file.time_step, 0.01 * np.ptp(file.time)):
                raise InputError(
                    f"{path} ends at {end:g} s, and {file.path.name} at {last:g} s. The run "
                    "aborted, or they are of different runs: run it again."
                )
            opened[label] = module
        except InputError as error:
            faults[path.name] = error
    uses = Counter(name.casefold() for module in opened.values() for name in module.channels)
    joined, apart = file, dict[str, RecordFile]()
    for label, module in opened.items():
        names = (f"{label}.{n}" if uses[n.casefold()] > 1 else n for n in module.names[1:])
        module = replace(module, names=(module.names[0], *names))
        in_step = len(module.time) == len(file.time) and np.allclose(
            module.time, file.time, 0, 0.02 * file.time_step
        )
        for name in module.channels:
            if name not in file and (whole or name.casefold() in lacking):
                values = partial(_samples, module, name, None if in_step else file.time)
                joined = joined.with_channel(name, module.unit(name), values)
                apart |= {} if in_step else {name.casefold(): module}
    for name, fault in faults.items():
        if any(each not in joined for each in lacking):
            raise fault
        joined = joined.with_channel(name, None, unusable=f"cannot be used: {fault}")
    return replace(joined, modules=apart)


def _samples(module: RecordFile, name: str, time: Floats | None) -> Floats:
    """At these times, which it must reach within a step, or at its own."""
    values = module.read([name]).channels[name]
    if time is None:
        return values
    slack = 1.01 * module.time_step
    covered = (time >= module.time[0] - slack) & (time <= module.time[-1] + slack)
    return np.where(covered, np.interp(time, module.time, values), np.nan)
