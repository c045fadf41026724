"""Reading the dataset that the `data` group names, and the site that its runs stand in for."""

import filecmp
import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN, SHEAR, STD, Column
from windfatigue.datasets.screening.limits import POWER, POWER_MIN, without_faults
from windfatigue.datasets.series import joined_series
from windfatigue.datasets.storage import read_dataset
from windfatigue.datasets.turbine_estimates import with_rating
from windfatigue.datasets.versioning import lay_sample
from windfatigue.errors import InputError, collected_warnings, listing, suggestion, warn
from windfatigue.formats.records import matching
from windfatigue.ingestion.destination import MANIFEST, read_config
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.scada.stamps import UTC_IS_ASSUMED
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.ingestion.sources import identify, is_there
from windfatigue.signals.turbine import find_turbine
from windfatigue.workspace import SAMPLE, Workspace

logger = logging.getLogger(__name__)

_SHEARS = (SHEAR, "shear_mean")
WITHOUT_TURBULENCE = (
    "If it was never logged, `windfatigue train data=hybrid data.name=mean "
    f"'data.inputs=[{MEAN}]'` gives mean_hybrid, which needs none, but whose ranking wakes reverse."
)


def dataset_at(paths: Sequence[Path], workspace: Workspace) -> DataSettings | None:
    """The dataset that is given by its name or its folder, as its config describes it."""
    if len(paths) != 1:
        return None
    place, datasets = paths[0].resolve(), workspace.options("data")
    if place.exists():
        is_one = place.parent == workspace.data.resolve() and place.name in datasets
        return _settings_in(datasets[place.name]).replace(path=str(paths[0])) if is_one else None
    if str(paths[0]) not in datasets:
        return None
    settings = _settings_in(datasets[str(paths[0])])
    return settings.replace(path=str(_path_of(workspace, settings.path, settings.name)))


def dataset_holding(
    paths: Sequence[Path], workspace: Workspace, preferred: str = ""
) -> DataSettings | None:
    """The dataset that has a copy of one of these files, and so knows how to read them."""
    given: dict[int, list[Path]] = {}
    for file in (file for path in paths for each in matching(path) for file in _files_in(each)):
        given.setdefault(file.stat().st_size, []).append(file)
    found = [
        _settings_in(config)
        for name, config in workspace.options("data").items()
        if any(
            filecmp.cmp(file, copy, shallow=False)
            for copy in _files_in(workspace.data / name)
            for file in given.get(copy.stat().st_size, ())
        )
    ]
    found = [each for each in found if each.name == preferred] or found
    if any(each.reading != found[0].reading for each in found):
        warn(
            f"{listing(each.name for each in found)} hold these files and read them differently, "
            "so the mapping of none is used. Give the dataset's name instead of its files."
        )
        return None
    return found[0] if found else None


def _files_in(path: Path) -> list[Path]:
    """Without a layout, which a farm's exports may share however they are to be read."""
    files = (each for each in (path, *path.rglob("*")) if each.is_file())
    return [each for each in files if "layout" not in each.name.lower()]


def _settings_in(config: Path) -> DataSettings:
    """What a dataset's YAML says of its files, which needs no Hydra."""
    keys = {"path", "reading", "simulated", "turbine"}
    values = {key: value for key, value in read_config(config).items() if key in keys and value}
    return DataSettings.parse({"name": config.stem, "path": ""} | values, source=config)


def require_scada(paths: Sequence[Path], workspace: Workspace | None) -> None:
    for path in paths:
        if not is_there(path):
            hint = suggestion(path.name, workspace.options("data")) if workspace else ""
            raise InputError(
                f"{path} does not exist. Give the SCADA's files, or the name of a dataset. {hint}"
            )


def read_scada(
    paths: Sequence[Path], reading: ReadOptions, workspace: Workspace, also: Sequence[str] = ()
) -> Dataset:
    """The wind, and the columns `also`, of SCADA tables or of a dataset given by name or folder.

    A dataset is read as its config says, unless `reading` says otherwise.
    """
    name = listing((path.name or path for path in paths), most=2)
    if known := dataset_at(paths, workspace):
        paths = [Path(known.path)]
    require_scada(paths, workspace)
    if identify(paths) == "dataset":
        return read_dataset(paths[0], name)
    if known := known or dataset_holding(paths, workspace):
        reading = overlaid(known.reading, reading)
    scada = read_scada_tables(paths, name, reading, only=(MEAN, STD, *_SHEARS, *also)).dataset
    return described(scada, known, workspace) if known else scada


def overlaid(reading: ReadOptions, other: ReadOptions) -> ReadOptions:
    """With whatever the other sets."""
    keys = {key: getattr(other, key) for key in other.model_dump(exclude_defaults=True)}
    return reading.replace(**keys | {"columns": reading.columns | other.columns})


def described(dataset: Dataset, settings: DataSettings, workspace: Workspace) -> Dataset:
    """With what the settings say of its origin and its turbine."""
    schema = dataset.schema.replace(simulated=dataset.schema.simulated or settings.simulated)
    if settings.turbine:
        schema = schema.replace(turbine=find_turbine(settings.turbine, workspace))
    return replace(dataset, schema=schema)


def wind_records(scada: Dataset) -> pd.DataFrame:
    """The sound records' MEAN and STD and, if any has it, SHEAR, which may be NaN."""
    for name in (MEAN, STD):
        if name not in scada.schema.columns:
            raise InputError(
                f"{scada.name} has no column '{name}', which describes a site. Export the "
                "ten-minute mean and standard deviation of wind speed, or name their headers, "
                f"as in --set reading.columns.HEADER={name} of `windfatigue ingest`. "
                + (WITHOUT_TURBULENCE if name == STD else "")
            )
    names = [MEAN, STD, *[name for name in _SHEARS if name in scada.schema.columns][:1]]
    values = without_faults(scada, names)[0].values(names)
    usable = (np.isfinite(values[:, :2]) & (values[:, :2] > 0)).all(axis=1)
    # A calm has no turbulence, and is no fault.
    if (lost := ~usable & ~((values[:, 0] >= 0) & (values[:, 0] < 1))).any():
        warn(
            f"{scada.name}: {lost.sum():,} of {len(values):,} records are left out: their "
            "wind speed or its standard deviation is missing, impossible or zero."
        )
    records = pd.DataFrame(values[usable], columns=[MEAN, STD, SHEAR][: len(names)])
    lacks_shear = SHEAR in records and records[SHEAR].isna().all()
    return records.drop(columns=SHEAR) if lacks_shear else records


def with_scada_wind(runs: Dataset) -> Dataset:
    """Add MEAN and STD: what an anemometer at the hub would log, or else the cases' own."""
    columns, recipe = runs.schema.columns, runs.schema.recipe
    if MEAN in columns and STD in columns:
        return runs
    logged = [runs.schema.find("wind_speed", statistic) for statistic in ("mean", "std")]
    given = [runs.schema.find(role) for role in ("wind_speed", "turbulence_intensity")]
    # A channel has one component of the wind, and conditions that were measured have both.
    named = set(given).intersection((recipe and recipe.from_names) or ())
    measured = recipe and recipe.conditions_from_wind and not named
    if all(logged) and not (all(given) and measured):
        mean, std = runs.values(list(map(str, logged))).T
    elif given == ["wind_speed", "turbulence_intensity"]:
        mean, intensity = runs.values(list(map(str, given))).T
        std = mean * intensity
    else:
        raise InputError(
            f"The runs of {runs.name} have neither the hub's wind nor the columns wind_speed and "
            "turbulence_intensity, so they cannot stand in for a site. Ingest them with --cases."
        )
    wind = Column(unit="m/s", role="wind_speed")
    described = {MEAN: wind.replace(statistic="mean"), STD: wind.replace(statistic="std")}
    return runs.with_columns({MEAN: mean, STD: std}, described)


def _path_of(workspace: Workspace, typed: str, name: str) -> Path:
    lay_sample(workspace)
    path = workspace.root / Path(typed).expanduser()
    if not is_there(path) and not (workspace.conf / "data" / f"{path.name}.yaml").exists():
        # A sample that is newer than this workspace is read where it lies.
        is_sample = path.parent == workspace.data and (SAMPLE / path.name).is_dir()
        path = SAMPLE / path.name if is_sample else path
    if not typed or not is_there(path):
        tracked = typed and path.is_relative_to(workspace.data)
        remedy = "Fetch it with `dvc pull` or `dvc checkout`." if tracked else "Check data.path."
        raise InputError(f"The data of '{name}', {path}, does not exist. {remedy}")
    return path


def load_data(workspace: Workspace, settings: DataSettings) -> Data:
    path = _path_of(workspace, settings.path, settings.name)
    with collected_warnings() as notes:
        if (holds := identify([path])) == "dataset":
            dataset, reading = read_dataset(path, settings.name), ReadOptions()
        elif holds == "records":
            raise InputError(
                f"{path} holds time series. Make a dataset of them first: "
                "`windfatigue ingest PATH --name NAME`, and then use data=NAME."
            )
        else:
            reading, asked = settings.reading, [*(settings.inputs or ()), *(settings.targets or ())]
            if reading.reduce_to is None and (path / MANIFEST).is_file():
                # As it was ingested: release 0.1.0 reduced no rows, and later ones say if they did.
                reading = reading.replace(reduce_to=0)
            tables = read_scada_tables(
                [path], settings.name, reading, dels=settings.dels, asked=asked
            )
            dataset, reading = tables.dataset, tables.reading
            reading = reading.replace(reduce_to=reading.reduce_to or None)
    for note in notes:
        warn(note)
    dataset = described(dataset, settings, workspace)
    if settings.hybrid:
        dataset = with_rating(with_scada_wind(dataset))
    data = Data(dataset, reading, tuple(notes))
    data = _weighted(data, workspace, settings) if settings.site else data
    if settings.events is None:
        return data
    path = _path_of(workspace, settings.events, settings.name)
    return replace(data, dataset=_with_events(data.dataset, path))


def _with_events(runs: Dataset, path: Path) -> Dataset:
    """Both get SCADA's columns of power, from which the state of either kind of row follows."""
    remedy = "Ingest them as the runs were, with the power, or set data.events=null."
    if identify([path]) != "dataset":
        raise InputError(f"data.events: {path} is no dataset of simulations. {remedy}")
    events = with_scada_wind(read_dataset(path, path.name))
    ours, theirs = runs.schema.columns, events.schema.columns
    sources = {
        POWER: runs.schema.find("power", "mean"),
        POWER_MIN: runs.schema.find("power", "min"),
    }
    needed = {*runs.schema.dels, *(source or name for name, source in sources.items())}
    if lacking := sorted(n for n in needed if n not in ours or ours[n] != theirs.get(n)):
        raise InputError(
            f"data.events: {path} and the runs do not both have {listing(lacking)} in the same "
            f"unit and definition. {remedy}"
        )
    if events.turbines != runs.turbines or events.table.index.isin(runs.table.index).any():
        raise InputError(
            f"data.events: {path} must have other cases than the runs, of the same turbine "
            f"({listing(runs.turbines)}). {remedy}"
        )
    table = pd.concat([runs.table, events.table.reindex(columns=runs.table.columns)])
    schema, series = runs.schema.replace(series=None), None
    alike = runs.schema.series == events.schema.series
    if alike and runs.series is not None and events.series is not None:
        schema, series = runs.schema, joined_series(runs.series, events.series)
    digest = hashlib.sha256(f"{runs.digest} {events.digest}".encode()).hexdigest()
    return Dataset(runs.name, table, schema, series, digest=digest).with_columns(
        {name: table[source] for name, source in sources.items()},
        {name: ours[str(source)] for name, source in sources.items()},
    )


def _weighted(data: Data, workspace: Workspace, settings: DataSettings) -> Data:
    """The digest covers the site's bytes too, as they decide which runs are learnt from."""
    from windfatigue.datasets.weighting import weigh

    runs = data.dataset
    if runs.schema.kind not in ("simulations", "table"):
        raise InputError(f"data.site weights simulations, and {settings.path} holds none.")
    with collected_warnings() as notes:
        site = [settings.site_path(workspace)]
        scada = read_scada(site, ReadOptions(), workspace)
        known = dataset_at(site, workspace) or dataset_holding(site, workspace)
        weighting = weigh(runs, wind_records(scada), scada.name, settings.shear is None)
    notes = [note for note in notes if note != UTC_IS_ASSUMED]  # the hour plays no part
    summary, *doubts = weighting.notes
    logger.info("%s", summary)
    for note in (*notes, *doubts):
        warn(note)
    digest = hashlib.sha256(f"{runs.digest} {scada.digest}".encode()).hexdigest()
    return replace(
        data,
        dataset=replace(runs, digest=digest),
        # The model is for the site's files, and reads them as the site's dataset does.
        reading=known.reading if known and runs.schema.kind == "simulations" else data.reading,
        notes=(*data.notes, *weighting.notes, *notes),
        site=settings.site,
        undrawn=tuple(runs.table.index[~weighting.kept]),
    )
