"""Reading the dataset that the `data` group names, and the site that its runs stand in for."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN, SHEAR, STD, Column
from windfatigue.datasets.screening.limits import without_faults
from windfatigue.datasets.storage import read_dataset
from windfatigue.datasets.versioning import lay_sample
from windfatigue.errors import InputError, collected_warnings, listing, suggestion, warn
from windfatigue.ingestion.destination import read_config
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.scada.stamps import UTC_IS_ASSUMED
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.ingestion.sources import identify, is_there
from windfatigue.signals.turbine import find_turbine
from windfatigue.workspace import SAMPLE, Workspace

logger = logging.getLogger(__name__)

_SHEARS = (SHEAR, "shear_mean")


def read_scada(
    paths: Sequence[Path], reading: ReadOptions, workspace: Workspace, also: Sequence[str] = ()
) -> Dataset:
    """The wind, and the columns `also`, of SCADA tables or of a dataset given by name or folder.

    A dataset is read as its config says, unless `reading` says otherwise.
    """
    name = listing((path.name or path for path in paths), most=2)
    simulated, datasets = False, workspace.options("data")
    if len(paths) == 1:
        folder = paths[0].resolve()
        named = str(paths[0]) in datasets and not folder.exists()
        if named or (folder.parent == workspace.data.resolve() and folder.name in datasets):
            config = read_config(file := datasets[folder.name])
            if named:
                lay_sample(workspace)
                paths = [workspace.root / Path(str(config.get("path"))).expanduser()]
            if reading == ReadOptions():
                reading = ReadOptions.parse(config.get("reading") or {}, source=file)
            simulated = bool(config.get("simulated"))
    for path in paths:
        if not is_there(path):
            raise InputError(
                f"The site's SCADA, {path}, does not exist. Give its files, or the name of a "
                f"dataset. {suggestion(path.name, datasets)}"
            )
    if identify(paths) == "dataset":
        return read_dataset(paths[0], name)
    scada = read_scada_tables(paths, name, reading, only=(MEAN, STD, *_SHEARS, *also)).dataset
    return replace(scada, schema=scada.schema.replace(simulated=True)) if simulated else scada


def wind_records(scada: Dataset) -> pd.DataFrame:
    """The sound records' MEAN and STD and, if any has it, SHEAR, which may be NaN."""
    for name in (MEAN, STD):
        if name not in scada.schema.columns:
            raise InputError(
                f"{scada.name} has no column '{name}', which describes a site. Export the "
                "ten-minute mean and standard deviation of wind speed, or name their headers, "
                f"as in --set reading.columns.HEADER={name} of `windfatigue ingest`."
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
    if all(logged) and not (all(given) and recipe and recipe.conditions_from_wind):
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


def load_data(workspace: Workspace, settings: DataSettings) -> Data:
    lay_sample(workspace)
    path = workspace.root / Path(settings.path).expanduser()
    if not is_there(path) and not (workspace.conf / "data" / f"{path.name}.yaml").exists():
        # A sample that is newer than this workspace is read where it lies.
        is_sample = path.parent == workspace.data and (SAMPLE / path.name).is_dir()
        path = SAMPLE / path.name if is_sample else path
    if not is_there(path):
        tracked = path.is_relative_to(workspace.data)
        remedy = "Fetch it with `dvc pull` or `dvc checkout`." if tracked else "Check data.path."
        raise InputError(f"The data of '{settings.name}', {path}, does not exist. {remedy}")
    with collected_warnings() as notes:
        if (holds := identify([path])) == "dataset":
            dataset, reading = read_dataset(path, settings.name), ReadOptions()
        elif holds == "records":
            raise InputError(
                f"{path} holds time series. Make a dataset of them first: "
                "`windfatigue ingest PATH --name NAME`, and then use data=NAME."
            )
        else:
            tables = read_scada_tables([path], settings.name, settings.reading, dels=settings.dels)
            dataset, reading = tables.dataset, tables.reading
    for note in notes:
        warn(note)
    if settings.simulated:
        dataset = replace(dataset, schema=dataset.schema.replace(simulated=True))
    if settings.turbine:
        turbine = find_turbine(settings.turbine, workspace)
        dataset = replace(dataset, schema=dataset.schema.replace(turbine=turbine))
    data = Data(with_scada_wind(dataset) if settings.hybrid else dataset, reading, tuple(notes))
    return _weighted(data, workspace, settings) if settings.site else data


def _weighted(data: Data, workspace: Workspace, settings: DataSettings) -> Data:
    """The digest covers the site's bytes too, as they decide which runs are learnt from."""
    from windfatigue.datasets.weighting import weigh

    runs = data.dataset
    if runs.schema.kind not in ("simulations", "table"):
        raise InputError(f"data.site weights simulations, and {settings.path} holds none.")
    with collected_warnings() as notes:
        scada = read_scada([settings.site_path(workspace)], ReadOptions(), workspace)
        weighting = weigh(runs, wind_records(scada), scada.name)
    notes = [note for note in notes if note != UTC_IS_ASSUMED]  # the hour plays no part
    summary, *doubts = weighting.notes
    logger.info("%s", summary)
    for note in (*notes, *doubts):
        warn(note)
    digest = hashlib.sha256(f"{runs.digest} {scada.digest}".encode()).hexdigest()
    return replace(
        data,
        dataset=replace(runs, digest=digest),
        notes=(*data.notes, *weighting.notes, *notes),
        site=settings.site,
        undrawn=tuple(runs.table.index[~weighting.kept]),
    )
