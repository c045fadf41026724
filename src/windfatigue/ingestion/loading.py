"""Reading the dataset that the `data` group names, and the site that its runs stand in for."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN, SHEAR, STD, Column
from windfatigue.datasets.screening import without_faults
from windfatigue.datasets.storage import is_stored_dataset, read_dataset
from windfatigue.datasets.versioning import lay_sample
from windfatigue.errors import InputError, collected_warnings, listing, suggestion, warn
from windfatigue.formats.paths import is_pattern
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.scada.stamps import UTC_IS_ASSUMED
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.ingestion.sources import is_simulation_source
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

_SHEARS = (SHEAR, "shear_mean")


def read_scada(
    paths: Sequence[Path], reading: ReadOptions, workspace: Workspace, also: Sequence[str] = ()
) -> Dataset:
    """The wind, and the columns `also`, of exports or of a dataset given by name or folder.

    A dataset is read as its config says, unless `reading` says otherwise.
    """
    name = listing((path.name or path for path in paths), most=2)
    simulated, datasets = False, workspace.options("data")
    if len(paths) == 1:
        folder = paths[0].resolve()
        named = str(paths[0]) in datasets and not folder.exists()
        if named or (folder.parent == workspace.data.resolve() and folder.name in datasets):
            config = _config(datasets[folder.name])
            if named:
                lay_sample(workspace)
                paths = [workspace.root / Path(str(config.get("path"))).expanduser()]
            if reading == ReadOptions():
                reading = ReadOptions.parse(
                    config.get("reading") or {}, source=datasets[folder.name]
                )
            simulated = bool(config.get("simulated"))
    for path in paths:
        if not path.exists() and not is_pattern(path):
            raise InputError(
                f"The site's SCADA, {path}, does not exist. Give its files, or the name of a "
                f"dataset. {suggestion(path.name, datasets)}"
            )
    if len(paths) == 1 and is_stored_dataset(paths[0]):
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
    return (
        records.drop(columns=SHEAR) if SHEAR in records and records[SHEAR].isna().all() else records
    )


def with_scada_wind(runs: Dataset) -> Dataset:
    """Add MEAN and STD: what an anemometer at the hub would log, or else the cases' own."""
    columns, recipe = runs.schema.columns, runs.schema.recipe
    if MEAN in columns and STD in columns:
        return runs
    hub = recipe.wind[0].name if recipe and recipe.wind else "Wind1VelX"
    if f"{hub}_mean" in columns and f"{hub}_std" in columns:
        mean, std = runs.values([f"{hub}_mean", f"{hub}_std"]).T
    elif "wind_speed" in columns and "turbulence_intensity" in columns:
        mean, intensity = runs.values(["wind_speed", "turbulence_intensity"]).T
        std = mean * intensity
    else:
        raise InputError(
            f"The runs of {runs.name} have neither the hub's wind nor the columns wind_speed and "
            "turbulence_intensity, so they cannot stand in for a site. Ingest them with --cases."
        )
    return runs.with_columns({MEAN: mean, STD: std}, dict.fromkeys((MEAN, STD), Column(unit="m/s")))


def _config(path: Path) -> dict:
    try:
        values = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    return values if isinstance(values, dict) else {}


def load_data(workspace: Workspace, settings: DataSettings) -> Data:
    lay_sample(workspace)
    path = workspace.root / Path(settings.path).expanduser()
    if not path.exists() and not is_pattern(path):
        tracked = path.is_relative_to(workspace.data)
        remedy = "Fetch it with `dvc pull` or `dvc checkout`." if tracked else "Check data.path."
        raise InputError(f"The data of '{settings.name}', {path}, does not exist. {remedy}")
    with collected_warnings() as notes:
        if is_stored_dataset(path):
            dataset, reading = read_dataset(path, settings.name), ReadOptions()
        elif is_simulation_source(path):
            raise InputError(
                f"{path} holds time series. Make a dataset of them first: "
                "`windfatigue ingest PATH --name NAME`, and then use data=NAME."
            )
        else:
            exports = read_scada_tables([path], settings.name, settings.reading, dels=settings.dels)
            dataset, reading = exports.dataset, exports.reading
    for note in notes:
        warn(note)
    if settings.simulated:
        dataset = replace(dataset, schema=dataset.schema.replace(simulated=True))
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
