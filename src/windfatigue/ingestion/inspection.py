"""What a file, a folder or a dataset holds, and what is wrong with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.check import check_dataset
from windfatigue.datasets.schema import TIMESTAMP, TURBINE, SeriesLayout
from windfatigue.datasets.screening.limits import POWER, WIND
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import Assumption, InputError, collected_warnings, suggestion
from windfatigue.formats.record_file import Floats, Sensor
from windfatigue.formats.records import FIELD_SUFFIX, open_record, reader_of
from windfatigue.formats.turbsim import read_bts
from windfatigue.ingestion.loading import load_data
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.ingestion.simulations.channels import Channels, Rules
from windfatigue.ingestion.simulations.window import TEN_MINUTES, cut, too_few_levels
from windfatigue.ingestion.sources import expand, identify, is_there, usual_sensors
from windfatigue.progress import track
from windfatigue.workspace import Workspace

# An instability swings a load by about its standard deviation at each step, as no sampled
# structure does. For a sine, this ratio is that of six samples to a period.
_ROUGH = 1.0
_ROUGH_SHARE = 0.25
_NO_CHANNEL = "No {} was found. If a channel holds it, give its name in conf/signals/."


# The fields of these classes are the keys of `inspect --json`.
@dataclass
class AboutChannel:
    name: str
    unit: str | None
    role: str | None = None
    wohler_exponent: float | None = None
    mean: float | None = None
    std: float | None = None
    min: float | None = None
    max: float | None = None
    description: str = ""

    def measure(self, values: Floats) -> None:
        if not len(values):
            return
        with np.errstate(all="ignore"):
            numbers = [values.mean(), values.std(), values.min(), values.max()]
        if np.isfinite(numbers).all():
            self.mean, self.std, self.min, self.max = map(float, numbers)


@dataclass
class AboutColumn(AboutChannel):
    equivalent_cycles: float | None = None
    headers: list[str] = field(default_factory=list)
    missing: int = 0


@dataclass
class AboutFile:
    path: str
    format: str
    duration: float
    time_step: float
    samples: int
    channels: list[AboutChannel]
    problems: list[str]
    notes: list[str] = field(default_factory=list, kw_only=True)
    # The channels of a table that have no role.
    unrecognised: list[str] = field(default_factory=list, kw_only=True)


@dataclass
class AboutRecord(AboutFile):
    start: float
    end: float
    hub_wind: str | None


@dataclass
class AboutField(AboutFile):
    periodic: bool
    hub_height: float
    hub_speed: float
    grid: str
    y: list[float]
    z: list[float]
    tower_points: int


@dataclass(frozen=True)
class AboutOutput:
    file: str
    format: str
    duration: float
    time_step: float
    channels: int


@dataclass
class AboutFolder:
    path: str
    files: list[AboutOutput] = field(default_factory=list)
    # Those of the first file that has the usual sensors.
    channels: list[AboutChannel] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unrecognised: list[str] = field(default_factory=list)


@dataclass
class AboutDataset:
    name: str
    kind: str
    simulated: bool
    rows: int
    turbines: dict[str, int]
    first: str | None
    last: str | None
    period: float | None
    # The headers of the turbine and the timestamp.
    keys: dict[str, list[str]]
    series: SeriesLayout | None
    columns: list[AboutColumn]
    notes: list[str]
    # The columns that are kept as text, and the numeric ones of a table that have no role.
    labels: list[str]
    unrecognised: list[str]
    problems: list[str] = field(default_factory=list)


def inspect(
    path: Path,
    corrected: Callable[[ReadOptions], ReadOptions],
    settings_of: Callable[[Workspace, str], DataSettings],
) -> AboutFile | AboutFolder | AboutDataset:
    """`corrected` applies the user's settings, and `settings_of` finds a dataset by its name."""
    about: AboutFile | AboutFolder | AboutDataset
    with collected_warnings() as warned:
        workspace = Workspace.search()
        named = workspace.options("data") if workspace else {}
        if workspace and str(path) in named and not path.exists():
            settings = settings_of(workspace, str(path))
            settings = settings.replace(reading=corrected(settings.reading))
            about = _checked(load_data(workspace, settings), workspace)
        elif not is_there(path):
            is_name = named and len(path.parts) == 1
            hint = suggestion(str(path), named) if is_name else "Check the path."
            raise InputError(f"{path} is no file, folder or dataset. {hint}")
        elif (holds := identify([path])) == "dataset":
            about = _checked(Data(read_dataset(path, path.resolve().name)), workspace)
        elif holds == "records":
            about = describe_file(path) if path.is_file() else _describe_folder(path)
        else:
            tables = read_scada_tables([path], path.resolve().name, corrected(ReadOptions()))
            about = _checked(Data(tables.dataset, tables.reading, tables.notes), workspace)
    faults = [message for message in warned if not isinstance(message, Assumption)]
    assumptions = [message for message in warned if isinstance(message, Assumption)]
    about.problems = list(dict.fromkeys([*faults, *about.problems]))
    about.notes = list(dict.fromkeys([*about.notes, *assumptions]))
    return about


def _checked(data: Data, workspace: Workspace | None) -> AboutDataset:
    with TemporaryDirectory() as scratch:
        cache = workspace.cache / "checks" if workspace else Path(scratch)
        own = workspace.expectations(data.dataset.name) if workspace else None
        report = check_dataset(data.dataset, task=None, cache=cache, user_expectations=own)
    about = describe_dataset(data.dataset, data.reading, data.notes)
    about.problems = [*unfound(data.dataset), *report.errors, *report.warnings]
    return about


def describe_file(path: Path) -> AboutFile:
    """An unreadable file is an InputError."""
    if path.suffix.lower() == FIELD_SUFFIX:
        return _describe_field(path)
    known = Channels.of(open_record(path), Rules())
    file, signals = known.file, {name.casefold(): each for name, each in known.signals.items()}
    start, end, samples = float(file.time[0]), float(file.time[-1]), len(file.time)
    duration, step = end - start, file.time_step
    problems = [f"{file.names[index]} {cause}." for index, cause in sorted(file.unusable.items())]
    if duration < TEN_MINUTES - 1.01 * step:
        problems.append(f"It lasts {duration:g} s, short of ten minutes: the run may have aborted.")
    channels, rough, reader = [], [], reader_of(path)
    for name in file.channels:
        about = AboutChannel(name, file.unit(name), description=file.description(name))
        channels.append(about)
        if signal := signals.get(name.casefold()):
            about.role, about.wohler_exponent = signal.role, signal.wohler_exponent
        try:
            window = cut(file, [name], None, None)
            time, values = window.signal(name)
        except InputError as error:
            problems.append(str(error))
            continue
        about.measure(values)
        # A logger's gauge may have any name, and no unit.
        if about.wohler_exponent or (not about.role and not (reader and reader.simulated)):
            window.screened(file, [name], despike=False)
            values = replace(window, notes=[]).screened(file, [name], despike=True).signal(name)[1]
            if not any(" levels " in note for note in window.notes):
                settled = len(time) // 5  # after any start-up
                note = too_few_levels(file, name, time[settled:], values[settled:])
                problems += [note] if note else []
        problems += window.notes
        with np.errstate(all="ignore"):
            if about.wohler_exponent and not np.ptp(values):
                problems.append(f"The load {name} is constant.")
            elif about.wohler_exponent:
                rough.append(np.diff(values).std() > _ROUGH * values.std())
    if rough and step <= 0.2 and np.mean(rough) >= _ROUGH_SHARE:
        problems.append(
            f"{sum(rough)} of {len(rough)} loads swing from one sample to the next: the run may "
            "have diverged. Run it again with a shorter time step."
        )
    hub, problems = known.hub, list(dict.fromkeys([*problems, *known.notes]))
    if hub and (direction := known.direction(hub)) is not None:
        hub = f"{hub} with {known.lateral[hub]}, from {round(direction)}°"
    facts = (str(path), file.format, duration, step, samples)
    record = AboutRecord(*facts, channels, problems, start, end, hub)
    roles = {each.role for each in channels}
    found = {"wind speed": hub, "power": roles & {"power", "rotor_power"}}
    lacks = [_NO_CHANNEL.format(what) for what, channel in found.items() if not channel]
    if not any(each.wohler_exponent for each in channels):
        remedy = "`del` and `ingest` count any with --channel."
        problems.append(f"{_NO_CHANNEL.format('load')} {remedy}")
    # A simulator writes what it was asked for, under names that are known.
    if file.format == "table":
        record.unrecognised = [each.name for each in channels if not each.role]
        record.problems += lacks
    else:
        record.notes += lacks
    return record


def _describe_field(path: Path) -> AboutField:
    wind = read_bts(path)
    problems, channels = [], []
    if wind.duration < TEN_MINUTES - 1.01 * wind.time_step:
        problems.append(f"It gives {max(wind.duration, 0):g} s of wind, short of ten minutes.")
    time = np.arange(wind.steps) * wind.time_step - wind.time_shift
    try:
        for component, name in enumerate("uvw"):
            about = AboutChannel(f"{name} at the hub", "m/s")
            about.measure(wind.at(0.0, wind.hub_height, time, component))
            channels.append(about)
    except InputError:
        problems.append(f"The hub, at {wind.hub_height:g} m, is outside the grid.")
    facts = (str(path), "TurbSim field", wind.duration, wind.time_step, wind.steps)
    return AboutField(
        *facts,
        channels,
        problems,
        periodic=wind.periodic,
        hub_height=wind.hub_height,
        hub_speed=wind.hub_speed,
        grid=f"{len(wind.y)} × {len(wind.z)}",
        y=wind.y[[0, -1]].round(3).tolist(),
        z=wind.z[[0, -1]].round(3).tolist(),
        tower_points=0 if wind.tower is None else wind.tower.shape[2],
    )


def _describe_folder(folder: Path) -> AboutFolder:
    about, paths = AboutFolder(str(folder)), expand([folder])
    sensors, _ = usual_sensors(paths)
    for path in track(paths, "Reading outputs", len(paths)):
        name = (path.relative_to(folder) if folder.is_dir() else path).as_posix()
        try:
            file = describe_file(path)
        except InputError as error:
            about.problems.append(str(error))
            continue
        if sensors and sensors != {each.name: Sensor(each.description) for each in file.channels}:
            file.problems.append(
                "its sensors differ from the others', and go by their descriptions."
            )
        elif not about.channels:
            about.channels, about.notes = file.channels, file.notes
            about.unrecognised = file.unrecognised
        about.problems += [f"{name}: {problem}" for problem in file.problems]
        facts = (file.format, file.duration, file.time_step, len(file.channels))
        about.files.append(AboutOutput(name, *facts))
    return about


def unfound(dataset: Dataset) -> list[str]:
    """A message for each of time, wind and power that tables lack."""
    if dataset.schema.kind not in ("scada", "table"):
        return []
    roles = {column.role for column in dataset.schema.columns.values()}
    needs = {
        "time": (
            TIMESTAMP in dataset.table,
            TIMESTAMP,
            "neighbouring periods cannot be kept out of the test rows",
        ),
        "wind speed": ("wind_speed" in roles, WIND, "loads cannot be judged against the wind"),
        "power": ("power" in roles, POWER, "a stopped turbine cannot be told from a running one"),
    }
    return [
        f"No {what} was found, so {loss}. If a column holds it, set reading.columns.HEADER={name}."
        for what, (found, name, loss) in needs.items()
        if not found
    ]


def describe_dataset(dataset: Dataset, reading: ReadOptions, notes: Sequence[str]) -> AboutDataset:
    table, schema = dataset.table, dataset.schema
    headers: dict[str, list[str]] = {}
    for header, entry in reading.columns.items():
        headers.setdefault(entry.name or header, []).append(header)
    columns = []
    for name, column in schema.columns.items():
        values = dataset.values([name])[:, 0]
        columns.append(about := AboutColumn(name, column.unit, column.role, column.wohler_exponent))
        about.measure(values[np.isfinite(values)])
        about.equivalent_cycles, about.headers = column.equivalent_cycles, headers.get(name, [])
        about.missing = int((~np.isfinite(values)).sum())
    stamps = table[TIMESTAMP] if TIMESTAMP in table and len(table) else None
    return AboutDataset(
        name=dataset.name,
        kind=schema.kind,
        simulated=schema.simulated,
        rows=len(dataset),
        turbines={str(k): int(n) for k, n in table[TURBINE].value_counts().sort_index().items()},
        first=None if stamps is None else f"{stamps.min():%Y-%m-%d %H:%M}",
        last=None if stamps is None else f"{stamps.max():%Y-%m-%d %H:%M}",
        period=schema.period,
        keys={key: headers[key] for key in (TURBINE, TIMESTAMP) if key in headers},
        series=schema.series,
        columns=columns,
        notes=list(notes),
        labels=[name for name in table if name not in (*schema.columns, TURBINE, TIMESTAMP)],
        unrecognised=[c.name for c in columns if not c.role and schema.kind in ("scada", "table")],
    )
