"""A site's measured wind, and simulations under the names that its SCADA uses."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from windfatigue.datasets.database import is_database, read_database
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import Reading, read_exports
from windfatigue.datasets.schema import Column
from windfatigue.datasets.screening import without_faults
from windfatigue.datasets.versioning import lay_sample
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.paths import is_pattern
from windfatigue.workspace import Workspace

MEAN, STD, SHEAR = "wind_speed_mean", "wind_speed_std", "shear"
_SHEARS = (SHEAR, "shear_mean")


def read_scada(
    paths: Sequence[Path], reading: Reading, workspace: Workspace, also: Sequence[str] = ()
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
            if reading == Reading():
                reading = Reading.parse(config.get("reading") or {}, source=datasets[folder.name])
            simulated = bool(config.get("simulated"))
    for path in paths:
        if not path.exists() and not is_pattern(path):
            raise InputError(
                f"The site's SCADA, {path}, does not exist. Give its files, or the name of a "
                f"dataset. {suggestion(path.name, datasets)}"
            )
    if len(paths) == 1 and is_database(paths[0]):
        return read_database(paths[0], name)
    scada = read_exports(paths, name, reading, only=(MEAN, STD, *_SHEARS, *also)).dataset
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
