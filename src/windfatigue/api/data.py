"""Reading files, and making and loading datasets."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd

from windfatigue.api import File, as_path, merged, public_call
from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.records import FIELD_SUFFIX, open_record
from windfatigue.formats.tables import read_table
from windfatigue.formats.turbsim import read_bts
from windfatigue.formats.units import tidy
from windfatigue.ingestion.ingest import make_dataset
from windfatigue.ingestion.loading import load_data
from windfatigue.ingestion.sources import identify
from windfatigue.workspace import Workspace


@dataclass(frozen=True)
class Ingested:
    """What `ingest` made. `inputs` and `targets` are those that `train` takes by default."""

    name: str
    # "simulations", "scada", "table" or "histories".
    kind: str
    rows: int
    inputs: list[str]
    series: list[str]
    targets: list[str]
    # What each column and series was taken for, where that is known.
    roles: dict[str, str]
    # The cause, for each file that `skip_bad` left out.
    skipped: dict[str, str]


@public_call()
def read(path: File, *, keep_extremes: bool = False) -> pd.DataFrame:
    """Any file that windfatigue reads, with its channels under their own names.

    `attrs["units"]` has the units that the file states, and `attrs["descriptions"]` what HAWC2 says
    of its sensors. A time series has the column `Time`, in seconds or as timestamps.
    `keep_extremes` overrules the guess at NaNs in a packed OpenFAST file.
    """
    holds = identify([file := as_path(path)], "records")
    if holds == "dataset":
        return _frame_of(read_dataset(file, file.name))
    if not file.is_file():
        raise InputError(f"{file} is not one file. Read each, or `ingest` them together.")
    units: Mapping[str, str | None]
    if holds == "tables":
        table = read_table(file)
        frame, units = table.frame, {name: tidy(unit) for name, unit in table.units.items()}
    elif file.suffix.lower() == FIELD_SUFFIX:
        frame = pd.DataFrame(read_bts(file).columns())
        units = {name: "s" if name == "Time" else "m/s" for name in frame}
    else:
        opened = open_record(file, keep_extremes=keep_extremes)
        record = opened.read()
        frame = pd.DataFrame({"Time": record.time, **record.channels})
        units = {"Time": None if opened.origin else "s", **record.units}
        if opened.origin:
            frame["Time"] = opened.origin + pd.to_timedelta(record.time, "s").round("us")
        if opened.descriptions:
            frame.attrs["descriptions"] = {n: opened.description(n) for n in record.channels}
        opened.warn_of_doubts()
        if unusable := [f"{opened.names[at]} {why}" for at, why in opened.unusable.items()]:
            warn(f"{file}: left out, since {listing(unusable)}.")
    frame.attrs["units"] = {name: unit for name, unit in units.items() if unit}
    return frame


@public_call()
def ingest(
    *paths: File,
    name: str,
    cases: File | None = None,
    histories: bool = False,
    reset: bool = False,
    **settings: Any,
) -> Ingested:
    """Make the dataset `data=NAME`, as `windfatigue ingest` does.

    `settings` are the keys of its `--set`, such as `channels={"TwrBsMyt": 4}`, `turbine="iea15mw"`,
    `duration=300` or `reading={"time_zone": "Europe/Paris"}`.
    """
    if not isinstance(name, str):
        raise InputError(f"name must be text, such as 'runs', and not {name!r}.")
    given = {key: str(v) if isinstance(v, PathLike) else v for key, v in settings.items()}
    if isinstance(channels := given.get("channels"), list | tuple):
        given["channels"] = dict.fromkeys(channels)
    if cases is not None:
        given["cases"] = as_path(cases)
    reading = given.pop("reading", None)
    made = make_dataset(
        Workspace.find(),
        [as_path(path) for path in paths],
        name,
        given,
        Cluster(None, threads=True),
        histories=histories,
        reset=reset,
        changed=lambda values: values if reading is None else merged(values, {"reading": reading}),
    )
    schema = made.schema
    series = {each.name: each for each in schema.series.channels} if schema.series else {}
    roles = {key: each.role for key, each in (schema.columns | series).items() if each.role}
    return Ingested(
        name, schema.kind, made.rows, made.inputs, list(series), made.targets, roles, made.skipped
    )


@public_call()
def load_dataset(name: str) -> pd.DataFrame:
    """The table of `data=NAME`, indexed by each row's id. `attrs["units"]` has the units."""
    from windfatigue.training.composition import data_settings

    workspace = Workspace.find()
    workspace.config_file("data", str(name))
    return _frame_of(load_data(workspace, data_settings(workspace, str(name))).dataset)


def _frame_of(dataset: Dataset) -> pd.DataFrame:
    frame, columns = dataset.table.copy(deep=False), dataset.schema.columns
    frame.attrs = {"units": {name: each.unit for name, each in columns.items() if each.unit}}
    return frame
