"""What a file, a folder or a dataset holds, and what is wrong with it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality import check_dataset
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, collected_warnings, suggestion
from windfatigue.formats.record_file import Floats, RecordFile, Sensor
from windfatigue.formats.records import FIELD_SUFFIX, open_record
from windfatigue.formats.turbsim import read_bts
from windfatigue.ingestion.loading import load_data
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.ingestion.simulations.channels import Channels
from windfatigue.ingestion.simulations.window import STATISTICS, TEN_MINUTES, cut
from windfatigue.ingestion.sources import described_sensors, expand, identify, is_there, usual_file
from windfatigue.progress import track
from windfatigue.signals.catalogue import load_catalogue
from windfatigue.workspace import Workspace

# An instability swings a load by about its standard deviation at each step, as no sampled
# structure does. For a sine, this ratio is that of six samples to a period.
_ROUGH = 1.0
_ROUGH_SHARE = 0.25


def describe_file(path: Path) -> dict[str, Any]:
    """Plain values, with sentences under `problems`. An unreadable file is an InputError."""
    if path.suffix.lower() == FIELD_SUFFIX:
        return _describe_field(path)
    known = Channels.of(open_record(path), load_catalogue())
    file, signals = known.file, {name.casefold(): each for name, each in known.signals.items()}
    duration = float(file.time[-1] - file.time[0])
    step = duration / (len(file.time) - 1)
    problems = [f"{file.names[index]} {cause}." for index, cause in sorted(file.unusable.items())]
    if duration < TEN_MINUTES - 1.01 * step:
        problems.append(f"It lasts {duration:g} s, short of ten minutes: the run may have aborted.")
    channels, rough = [], []
    for name in file.channels:
        entry: dict[str, Any] = {"name": name, "unit": file.unit(name), **dict.fromkeys(STATISTICS)}
        signal = signals.get(name.casefold())
        entry |= {"role": signal and signal.role}
        entry |= {"wohler_exponent": signal and signal.wohler_exponent}
        if file.descriptions:
            entry["description"] = file.description(name)
        channels.append(entry)
        if (values := _values(file, name, problems)) is None:
            continue
        with np.errstate(all="ignore"):
            numbers = np.array([values.mean(), values.std(), values.min(), values.max()])
            if np.isfinite(numbers).all():
                entry |= zip(STATISTICS, numbers.tolist(), strict=True)
            if entry["wohler_exponent"] is None:
                continue
            if not np.ptp(values):
                problems.append(f"The load {name} is constant.")
            else:
                rough.append(np.diff(values).std() > _ROUGH * values.std())
    problems += known.notes
    hub = known.hub
    if hub in known.lateral:
        with suppress(InputError):  # a fault in either is among the problems
            window = cut(file, [str(hub), known.lateral[str(hub)]], None, None)
            direction = window.direction(hub, known.lateral)
            hub = f"{hub} with {known.lateral[str(hub)]}, from {round(direction)}°"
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
        "hub_wind": hub,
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


def describe_dataset(
    dataset: Dataset, reading: ReadOptions, notes: Sequence[str]
) -> dict[str, Any]:
    table, schema = dataset.table, dataset.schema
    headers: dict[str, list[str]] = {}
    for header, entry in reading.columns.items():
        headers.setdefault(entry.name or header, []).append(header)
    columns = []
    for name, column in schema.columns.items():
        values = dataset.values([name])[:, 0]
        present = values[np.isfinite(values)]
        statistics = {
            key: float(getattr(present, key)()) if len(present) else None
            for key in ("min", "mean", "max")
        }
        definition = column.model_dump(
            include={"role", "unit", "wohler_exponent", "equivalent_cycles"}
        )
        columns.append(
            {"name": name, "headers": headers.get(name, []), **definition, **statistics}
            | {"missing": len(values) - len(present)}
        )
    stamps = table[TIMESTAMP] if TIMESTAMP in table and len(table) else None
    return {
        "name": dataset.name,
        "kind": schema.kind,
        "simulated": schema.simulated,
        "rows": len(dataset),
        "turbines": {str(k): int(n) for k, n in table[TURBINE].value_counts().sort_index().items()},
        "first": None if stamps is None else f"{stamps.min():%Y-%m-%d %H:%M}",
        "last": None if stamps is None else f"{stamps.max():%Y-%m-%d %H:%M}",
        "period": schema.period,
        "keys": {key: headers[key] for key in (TURBINE, TIMESTAMP) if key in headers},
        "series": schema.series.model_dump(mode="json") if schema.series else None,
        "columns": columns,
        "notes": list(notes),
    }


def inspect(
    path: Path,
    corrected: Callable[[ReadOptions], ReadOptions],
    settings_of: Callable[[Workspace, str], DataSettings],
) -> dict[str, Any]:
    """Plain values, with sentences under `problems`. `corrected` applies the user's settings."""
    workspace = Workspace.search()
    named = workspace.options("data") if workspace else {}
    if workspace and str(path) in named and not path.exists():
        settings = settings_of(workspace, str(path))
        with collected_warnings():
            data = load_data(workspace, settings.replace(reading=corrected(settings.reading)))
    elif not is_there(path):
        hint = suggestion(str(path), named) if named and len(path.parts) == 1 else "Check the path."
        raise InputError(f"{path} is no file, folder or dataset. {hint}")
    elif (holds := identify([path])) == "dataset":
        data = Data(read_dataset(path, path.resolve().name))
    elif holds == "records":
        return describe_file(path) if path.is_file() else _describe_folder(path)
    else:
        with collected_warnings():
            tables = read_scada_tables([path], path.resolve().name, corrected(ReadOptions()))
        data = Data(tables.dataset, tables.reading, tables.notes)
    with TemporaryDirectory() as scratch:
        cache = workspace.cache / "checks" if workspace else Path(scratch)
        own = workspace.expectations(data.dataset.name) if workspace else None
        report = check_dataset(data.dataset, task=None, cache=cache, user_expectations=own)
    about = describe_dataset(data.dataset, data.reading, data.notes)
    return about | {"problems": [*report.errors, *report.warnings]}


def _describe_folder(folder: Path) -> dict[str, Any]:
    files, problems = [], []
    channels: list[dict[str, Any]] = []
    paths = expand([folder])
    sensors = described_sensors(usual_file(paths))
    for path in track(paths, "Reading outputs", len(paths)):
        name = (path.relative_to(folder) if folder.is_dir() else path).as_posix()
        try:
            with collected_warnings():
                about = describe_file(path)
        except InputError as error:
            problems.append(str(error))
            continue
        problems += [f"{name}: {problem}" for problem in about["problems"]]
        own = {each["name"]: Sensor(each.get("description", "")) for each in about["channels"]}
        if sensors and own != sensors:
            problems.append(
                f"{name}: its sensors differ from the others', and are matched by description."
            )
        elif not channels:
            keys = ("name", "unit", "role", "description")
            channels = [{key: each.get(key) for key in keys} for each in about["channels"]]
        facts = {key: about[key] for key in ("format", "duration", "time_step")}
        files.append({"file": name, **facts, "channels": len(about["channels"])})
    return {"path": str(folder), "files": files, "channels": channels, "problems": problems}
