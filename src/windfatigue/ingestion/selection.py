"""The `data` and `features` groups: the rows, inputs and targets that they select."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import PositiveFloat, field_validator, model_validator

from windfatigue.atomic import write_text
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import RECORD, WIND_ROLES, Column, Schema, SeriesLayout, Task
from windfatigue.datasets.storage import read_dataset, write_dataset
from windfatigue.errors import InputError, listing, require_format, suggestion, warn
from windfatigue.formats.records import is_pattern, matching
from windfatigue.ingestion.histories.ingest import usual_inputs, usual_targets
from windfatigue.ingestion.scada import ReadOptions, measured_dels, usual_signals
from windfatigue.ingestion.scada.headers import DelDefinition, signal_named
from windfatigue.ingestion.scada.mapping import converted
from windfatigue.ingestion.scada.options import GivenDels
from windfatigue.ingestion.scada.stamps import USUAL_PERIOD
from windfatigue.settings import Settings
from windfatigue.signals.catalogue import role_of
from windfatigue.workspace import Workspace, check_name

logger = logging.getLogger(__name__)


class DataSettings(Settings):
    name: str
    # A stored dataset, or a file, folder or pattern of tables. Relative to the workspace.
    path: str
    # None takes the recognised SCADA statistics, or a simulation's conditions.
    inputs: tuple[str, ...] | None = None
    # None takes the DELs.
    targets: tuple[str, ...] | None = None
    # The columns that a model gets beside the series. None takes the `inputs` that those cannot
    # show, such as yaw, waves or a set-point.
    controls: tuple[str, ...] | None = None
    # Families that take tables get summaries of the wind series, instead of `inputs`.
    summaries: bool = False
    # The definition of the targets that are DELs: one number, or one for each target.
    wohler: PositiveFloat | tuple[PositiveFloat | None, ...] | None = None
    neq: PositiveFloat | None = None
    # Rows to fit on, or below 1 their share. The test rows stay the same.
    size: PositiveFloat | None = None
    # Seconds from the start of each series that the model sees. The targets stay the same.
    window: PositiveFloat | None = None
    # Describes the turbine: a name in conf/turbine/, or a file. None takes the dataset's own.
    turbine: str | None = None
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
    # A stored dataset of the same turbine's idling, starts and stops, to learn beside the runs.
    events: str | None = None
    # The runs' shear exponent is an input too, with this value for rows that have none.
    shear: float | None = None
    simulated: bool = False
    reading: ReadOptions = ReadOptions()

    _named = field_validator("name")(check_name)

    @field_validator("inputs", "targets", "controls", "turbines", "exclude", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @model_validator(mode="before")
    @classmethod
    def _name_a_hybrid_apart(cls, values: Any) -> Any:
        """It answers another question than the runs' own model, and must not take its place."""
        if not isinstance(values, dict) or not (values.get("site") or values.get("hybrid") is True):
            return values
        name = str(values.get("name", "hybrid"))
        name = name if name.endswith("hybrid") else f"{name}_hybrid"
        return {**values, "hybrid": True, "name": name}

    @model_validator(mode="after")
    def _one_exponent_for_each_target(self) -> Self:
        if isinstance(self.wohler, tuple) and len(self.wohler) != len(self.targets or ()):
            raise ValueError(
                f"data.wohler has {len(self.wohler)} exponents, and data.targets names "
                f"{len(self.targets or ())}. Give one number, or one for each target with null "
                "for those that are not DELs."
            )
        return self

    @property
    def dels(self) -> GivenDels:
        """What `wohler` and `neq` say of each target or, without named targets, of every DEL."""
        if not isinstance(self.wohler, tuple) and not self.targets:
            return DelDefinition(self.wohler, self.neq)
        targets = self.targets or ()
        exponents = self.wohler if isinstance(self.wohler, tuple) else [self.wohler] * len(targets)
        return {
            name: DelDefinition(exponent, self.neq)
            for name, exponent in zip(targets, exponents, strict=True)
        }

    @property
    def origin(self) -> str:
        """The same for all settings under which `load_data` gives the same data."""
        keys = {
            "name",
            "path",
            "reading",
            "simulated",
            "site",
            "hybrid",
            "events",
            "shear",
            "turbine",
        }
        if self.wohler is not None or self.neq is not None:
            keys.add("targets")
        return self.model_dump_json(include=keys | {"wohler", "neq"})

    def site_path(self, workspace: Workspace) -> Path:
        """`site` from the workspace if it is there, and otherwise as it was typed."""
        typed = Path(str(self.site)).expanduser()
        inside = workspace.root / typed
        return inside if inside.exists() or (is_pattern(inside) and matching(inside)) else typed


FORMAT_VERSION = 1
_ORIGIN = "origin.json"
_LAYOUT = "layout.parquet"


@dataclass(frozen=True)
class Data:
    """A dataset as it was read, and how."""

    dataset: Dataset
    reading: ReadOptions = ReadOptions()  # noqa: RUF009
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
                fault = f"{key}: the column '{name}' of {self.dataset.name}"
                if name in self.dataset.table:
                    raise InputError(f"{fault} is not numeric. Code it as numbers.")
                hint = suggestion(name, [*columns, *self.reading.columns])
                raise InputError(f"{fault} does not exist. Correct it, or leave it out. {hint}")
            found.append(name)
        return list(dict.fromkeys(found))

    def inputs(self, settings: DataSettings) -> list[str]:
        if settings.inputs is not None:
            return self.column_names(settings.inputs, "data.inputs")
        schema, table = self.dataset.schema, self.dataset.table
        usual = [name for name in schema.conditions if table[name].nunique() > 1]
        usual += usual_inputs(self.dataset) if schema.history else []
        targets = self.column_names(self.targets(settings), "data.targets")
        return [name for name in usual or usual_signals(self.dataset) if name not in targets]

    def targets(self, settings: DataSettings) -> list[str]:
        """As the user named them, which is how they appear in metrics and predictions."""
        if settings.targets:
            self.column_names(settings.targets, "data.targets")
            return list(dict.fromkeys(settings.targets))
        if found := [*measured_dels(self.dataset), *usual_targets(self.dataset)]:
            return found
        likeliest = sorted(self.dataset.schema.columns, key=lambda name: bool(signal_named(name)))
        raise InputError(
            f"{self.dataset.name} has no values in a column that looks like a DEL. Add the "
            "files of its loads, or name what to predict with data.targets=[…], and a DEL's "
            f"exponent with data.wohler. It has {listing(likeliest, most=12)}."
        )

    def selected(self, settings: DataSettings) -> Dataset:
        """Without the excluded rows, and with the targets named and defined as the user says."""
        dataset = self.dataset
        if settings.exclude:
            # A sample is left out with its record.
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
        dataset = _with_headers(dataset, self.reading, targets)
        given, cycles = settings.dels, dataset.schema.period or USUAL_PERIOD
        if isinstance(given, DelDefinition):
            given = dict.fromkeys(targets, given)
        columns = dataset.schema.columns
        defined = {name: _defined(name, columns[name], given[name], cycles) for name in targets}
        return dataset.with_columns({}, defined)

    def save(self, folder: Path) -> None:
        """As a stored dataset, with what is needed to train from it as from the files."""
        write_dataset(self.dataset, folder)
        origin = {
            "format_version": FORMAT_VERSION,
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
        require_format(folder, origin.get("format_version"), FORMAT_VERSION)
        layout = pd.read_parquet(folder / _LAYOUT) if (folder / _LAYOUT).exists() else None
        dataset = read_dataset(folder, origin["name"])
        dataset = replace(dataset, digest=origin["digest"], layout=layout)
        reading, undrawn = ReadOptions.parse(origin["reading"]), tuple(origin["undrawn"])
        return cls(dataset, reading, tuple(origin["notes"]), origin["site"], undrawn)


def _with_headers(dataset: Dataset, reading: ReadOptions, names: Sequence[str]) -> Dataset:
    """Add the columns that `names` calls by their headers, in the units of the file."""
    values, columns, known = {}, {}, dataset.schema.columns
    for name in names:
        entry = reading.columns.get(name)
        if name in known or entry is None or entry.name not in known:
            continue
        column = known[entry.name]
        values[name], columns[name] = dataset.values([entry.name])[:, 0], column
        if entry.unit and column.unit and entry.unit != column.unit:
            values[name] = converted(values[name], column, column.unit, entry.unit)
            columns[name] = column.replace(unit=entry.unit)
    return dataset.with_columns(values, columns) if values else dataset


def _defined(name: str, column: Column, given: DelDefinition, usual_cycles: float) -> Column:
    exponent, neq = given.exponent, given.cycles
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


class FeatureSettings(Settings):
    # None takes `data.controls` beside series, and otherwise `data.inputs`.
    columns: tuple[str, ...] | None = None
    # Groups (wind, waves, acceleration), or channels in which * stands for any text. None takes
    # the wind and any waves, where series are wanted.
    series: tuple[str, ...] | None = None


def define_task(
    data: Data,
    dataset: Dataset,
    settings: DataSettings,
    features: FeatureSettings,
    takes_series: bool,
) -> Task:
    """`dataset` is the data as `Data.selected` gives it."""
    patterns = features.series
    if patterns is None:
        summarised = settings.summaries and features.columns is None
        has_series = dataset.schema.series is not None
        patterns = ("wind", "waves") if has_series and (takes_series or summarised) else ()
    series = _matching_series(dataset, patterns) if patterns else None
    if features.columns is not None:
        inputs = data.column_names(features.columns, "features.columns")
    elif series is not None:
        inputs = _controls(data, settings, series)
    else:
        inputs = data.inputs(settings)
    targets = data.targets(settings)
    if not inputs and series is None:
        raise InputError(
            f"No inputs are named for {dataset.name}. Give data.inputs=[…], from its columns "
            f"{listing(name for name in dataset.schema.columns if name not in targets)}."
        )
    if both := [name for name in inputs if name in data.column_names(targets, "data.targets")]:
        raise InputError(f"'{both[0]}' is both an input and a target. Take it out of one list.")
    taken, given = ({n: dataset.schema.columns[n] for n in names} for names in (inputs, targets))
    return Task(inputs=taken, series=series, targets=given)


def beside_series(schema: Schema, inputs: Sequence[str], series: SeriesLayout) -> list[str]:
    """Those of the inputs that these series cannot show."""
    winds = [series.channels[place] for place in series.places(*WIND_ROLES)]
    heights = {point.z for point in winds}
    shown = {"hub": bool(winds), "points": len(winds) > 2 and (len(heights) > 1 or None in heights)}
    roles = {name: role_of(schema.columns[name].role) for name in inputs}
    return [name for name in inputs if not shown.get(roles[name].shown_by or "")]


def _controls(data: Data, settings: DataSettings, series: SeriesLayout) -> list[str]:
    inputs = data.inputs(settings)
    controls = unseen = beside_series(data.dataset.schema, inputs, series)
    if settings.controls is not None:
        controls = data.column_names(settings.controls, "data.controls")
    if unused := [name for name in unseen if name not in controls]:
        warn(
            f"The model will not use {listing(unused)} of {data.dataset.name}: the series cannot "
            "show them, and data.controls leaves them out. Set data.controls=null to use them."
        )
    if shown := [name for name in inputs if name not in (*unseen, *controls)]:
        logger.info("%s: the series take the place of %s.", data.dataset.name, listing(shown))
    return controls


def _matching_series(dataset: Dataset, patterns: Sequence[str]) -> SeriesLayout:
    layout = dataset.schema.series
    if layout is None:
        raise InputError(
            f"The chosen features are time series ({listing(patterns)}), and {dataset.name} is a "
            "table without any. Use features=conditions."
        )
    chosen: set[str] = set()
    for pattern in patterns:
        found = {name for name in layout.names if name == pattern or fnmatchcase(name, pattern)}
        # Workspaces of the first release name the wind as Wind*, whatever its channels are called.
        group = "wind" if pattern == "Wind*" and not found else pattern
        found |= {each.name for each in layout.channels if role_of(each.role).series == group}
        if not found and (pattern != "waves" or len(patterns) == 1):
            raise InputError(
                f"{dataset.name} has no series '{pattern}'. {suggestion(pattern, layout.names)} "
                "Ingest it again with that channel, or choose other features."
            )
        chosen |= found
    return layout.replace(channels=tuple(each for each in layout.channels if each.name in chosen))
