"""The `data` group: reading the dataset that it names, and selecting from it."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import PositiveFloat, field_validator, model_validator

from windfatigue.atomic import write_text
from windfatigue.datasets.database import is_database, read_database, write_database
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import Reading, default_inputs, default_targets, read_exports
from windfatigue.datasets.histories.ingest import usual_inputs, usual_targets
from windfatigue.datasets.schema import RECORD, Column
from windfatigue.datasets.simulations.sources import is_simulation_source
from windfatigue.datasets.site import read_scada, wind_records, with_scada_wind
from windfatigue.datasets.versioning import lay_sample
from windfatigue.errors import InputError, collected_warnings, listing, suggestion, warn
from windfatigue.formats.units import convert
from windfatigue.settings import Settings
from windfatigue.workspace import Workspace, check_name

logger = logging.getLogger(__name__)

_TEN_MINUTES = 600.0
_HYBRID = "hybrid"
_ORIGIN = "origin.json"
_LAYOUT = "layout.parquet"


class DataSettings(Settings):
    name: str
    # A database, or a file, folder or pattern of tables. Relative to the workspace.
    path: str
    # None takes the recognised SCADA statistics, or a simulation's conditions.
    inputs: tuple[str, ...] | None = None
    # None takes the DELs.
    targets: tuple[str, ...] | None = None
    # Columns that the wind series do not show, such as a set-point, and so are given beside them.
    controls: tuple[str, ...] = ()
    # Families that take tables get summaries of the wind series, instead of `inputs`.
    summaries: bool = False
    # The definition of the targets that are DELs: one number, or one for each target.
    wohler: PositiveFloat | tuple[PositiveFloat | None, ...] | None = None
    neq: PositiveFloat | None = None
    # Rows to fit on, or below 1 their share. The test rows stay the same.
    size: PositiveFloat | None = None
    # Seconds from the start of each series that the model sees. The targets stay the same.
    window: PositiveFloat | None = None
    turbines: tuple[str, ...] | None = None
    # Ids of rows to leave out, such as a run that diverged.
    exclude: tuple[str, ...] = ()
    combine_seeds: bool = False
    # The dataset or model that `transfer` starts from unless it names another.
    transfer_source: str | None = None
    # The runs stand in for a site: their wind takes SCADA's names, and `name` ends in "hybrid".
    hybrid: bool = False
    # SCADA to whose turbulence the runs are weighted: a dataset or a path. It sets `hybrid`.
    site: str | None = None
    simulated: bool = False
    reading: Reading = Reading()

    _named = field_validator("name")(check_name)

    @field_validator("inputs", "targets", "controls", "turbines", "exclude", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @model_validator(mode="before")
    @classmethod
    def _name_a_hybrid_apart(cls, values: Any) -> Any:
        """It answers another question than the runs' own model, and must not take its place."""
        if not isinstance(values, dict) or not (values.get("site") or values.get(_HYBRID) is True):
            return values
        name = str(values.get("name", _HYBRID))
        name = name if name.endswith(_HYBRID) else f"{name}_{_HYBRID}"
        return {**values, _HYBRID: True, "name": name}

    def site_path(self, workspace: Workspace) -> Path:
        """`site` from the workspace if it is there, and otherwise as it was typed."""
        path = Path(str(self.site)).expanduser()
        is_pattern = any(mark in str(path) for mark in "*?[") and not path.is_absolute()
        there = (
            any(workspace.root.glob(str(path))) if is_pattern else (workspace.root / path).exists()
        )
        return workspace.root / path if there else path


@dataclass(frozen=True)
class Data:
    """A dataset as it was read, and how."""

    dataset: Dataset
    reading: Reading = Reading()  # noqa: RUF009
    notes: tuple[str, ...] = ()
    # The site that the runs were weighted to, and the ids of those that were not drawn.
    site: str | None = None
    undrawn: tuple[str, ...] = ()

    def column_names(self, names: Sequence[str], key: str) -> list[str]:
        """The dataset's names of columns that the user called by those or by their headers."""
        columns, found = self.dataset.schema.columns, []
        for name in names:
            entry = self.reading.columns.get(name)
            if name not in columns and entry is not None and entry.name in columns:
                name = entry.name
            elif name not in columns:
                cause = "is not numeric" if name in self.dataset.table else "does not exist"
                hint = suggestion(name, [*columns, *self.reading.columns])
                raise InputError(
                    f"{key}: the column '{name}' of {self.dataset.name} {cause}. "
                    + (hint if name not in self.dataset.table else "Code it as numbers.")
                )
            found.append(name)
        return list(dict.fromkeys(found))

    def inputs(self, settings: DataSettings) -> list[str]:
        if settings.inputs is not None:
            return self.column_names(settings.inputs, "data.inputs")
        schema, table = self.dataset.schema, self.dataset.table
        usual = [name for name in schema.conditions if table[name].nunique() > 1]
        usual += usual_inputs(self.dataset) if schema.history else []
        targets = self.column_names(self.targets(settings), "data.targets")
        return [name for name in usual or default_inputs(schema) if name not in targets]

    def targets(self, settings: DataSettings) -> list[str]:
        """As the user named them, which is how they appear in metrics and predictions."""
        if settings.targets:
            self.column_names(settings.targets, "data.targets")
            return list(dict.fromkeys(settings.targets))
        if found := [*default_targets(self.dataset.schema), *usual_targets(self.dataset)]:
            return found
        raise InputError(
            f"{self.dataset.name} has no column that looks like a DEL. Name what to predict with "
            f"data.targets=[…], from {listing(self.dataset.schema.columns, most=12)}."
        )

    def selected(self, settings: DataSettings) -> Dataset:
        """Without the excluded rows, and with the targets named and defined as the user says."""
        dataset = self.dataset
        if settings.exclude:
            # An instant is left out with its record.
            ids = pd.Index(dataset.table[RECORD]) if dataset.schema.history else dataset.table.index
            for name in set(settings.exclude) - set(ids):
                hint = suggestion(name, ids.unique()[:5000])
                raise InputError(f"data.exclude: {dataset.name} has no row '{name}'. {hint}")
            dataset = dataset.take(~ids.isin(settings.exclude))
        if settings.site != self.site:
            raise InputError(
                f"{dataset.name} was read for another data.site than {settings.site}. Train for "
                "each site in a command of its own, with a data.name of its own."
            )
        if self.undrawn:
            dataset = dataset.take(~dataset.table.index.isin(self.undrawn))
        if settings.window is not None:
            dataset = dataset.first_seconds(settings.window)
        targets = self.targets(settings)
        dataset = with_headers(dataset, self.reading, targets)
        exponents = settings.wohler
        if not isinstance(exponents, tuple):
            exponents = (exponents,) * len(targets)
        if len(exponents) != len(targets):
            raise InputError(
                f"data.wohler has {len(exponents)} exponents for {len(targets)} targets. Give one "
                "number, or one for each target with null for those that are not DELs."
            )
        cycles = dataset.schema.period or _TEN_MINUTES
        defined = {
            name: _defined(name, dataset.schema.columns[name], exponent, settings.neq, cycles)
            for name, exponent in zip(targets, exponents, strict=True)
        }
        return dataset.with_columns({}, defined)

    def save(self, folder: Path) -> None:
        """As a database, with what is needed to train from it as from the files themselves."""
        write_database(self.dataset, folder)
        origin = {
            "name": self.dataset.name,
            "digest": self.dataset.digest,
            "reading": self.reading.model_dump(mode="json"),
            "notes": self.notes,
            "site": self.site,
            "undrawn": self.undrawn,
        }
        write_text(folder / _ORIGIN, json.dumps(origin, indent=1))
        if self.dataset.layout is not None:
            self.dataset.layout.to_parquet(folder / _LAYOUT)

    @classmethod
    def load(cls, folder: Path) -> Self:
        origin = json.loads((folder / _ORIGIN).read_bytes())
        layout = pd.read_parquet(folder / _LAYOUT) if (folder / _LAYOUT).exists() else None
        dataset = read_database(folder, origin["name"])
        dataset = replace(dataset, digest=origin["digest"], layout=layout)
        reading, undrawn = Reading.parse(origin["reading"]), tuple(origin.get("undrawn", ()))
        return cls(dataset, reading, tuple(origin["notes"]), origin.get("site"), undrawn)


def load_data(workspace: Workspace, settings: DataSettings) -> Data:
    lay_sample(workspace)
    path = workspace.root / Path(settings.path).expanduser()
    if not path.exists() and not any(mark in settings.path for mark in "*?["):
        tracked = path.is_relative_to(workspace.data)
        remedy = "Fetch it with `dvc pull` or `dvc checkout`." if tracked else "Check data.path."
        raise InputError(f"The data of '{settings.name}', {path}, does not exist. {remedy}")
    with collected_warnings() as notes:
        if is_database(path):
            dataset, reading = read_database(path, settings.name), Reading()
        elif is_simulation_source(path):
            raise InputError(
                f"{path} holds time series. Make a dataset of them first: "
                "`windfatigue ingest PATH --name NAME`, and then use data=NAME."
            )
        else:
            exports = read_exports([path], settings.name, settings.reading)
            dataset, reading = exports.dataset, exports.reading
    if settings.wohler is not None:
        notes = [note for note in notes if "wohler_exponent" not in note]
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
        scada = read_scada([settings.site_path(workspace)], Reading(), workspace)
        weighting = weigh(runs, wind_records(scada), scada.name)
    notes = [note for note in notes if "time_zone" not in note]  # the hour plays no part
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


def with_headers(dataset: Dataset, reading: Reading, names: Sequence[str]) -> Dataset:
    """Add the columns that `names` calls by their headers, in the units of the file."""
    values, columns = {}, {}
    for name in names:
        entry = reading.columns.get(name)
        if (
            name in dataset.schema.columns
            or entry is None
            or entry.name not in dataset.schema.columns
        ):
            continue
        column = dataset.schema.columns[entry.name]
        values[name], columns[name] = dataset.values([entry.name])[:, 0], column
        if entry.unit and column.unit and entry.unit != column.unit:
            spread = entry.name.endswith("_std")
            values[name] = convert(values[name], column.unit, entry.unit, difference=spread)
            columns[name] = column.replace(unit=entry.unit)
    return dataset.with_columns(values, columns) if values else dataset


def _defined(
    name: str, column: Column, exponent: float | None, neq: float | None, usual_cycles: float
) -> Column:
    if column.counting_exponent is not None:
        return column.replace(counting_exponent=exponent or column.counting_exponent)
    if exponent is None and not column.is_del:
        return column
    defined = column.replace(
        wohler_exponent=exponent or column.wohler_exponent,
        equivalent_cycles=neq or column.equivalent_cycles or usual_cycles,
    )
    if column.counting and defined != column:
        raise InputError(
            f"{name} was counted as {column.definition}, and data.wohler or data.neq says "
            "otherwise. To change a DEL, ingest the outputs again."
        )
    return defined
