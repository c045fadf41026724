"""Making `data=NAME` from a user's files: data/NAME, conf/data/NAME.yaml and data.dvc."""

import json
import logging
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from windfatigue.cluster import Cluster
from windfatigue.datasets.schema import RECORD, WIND_ROLES
from windfatigue.datasets.screening.findings import find_faults
from windfatigue.datasets.storage import write_dataset
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.formats.records import absolute
from windfatigue.formats.tables.reader import is_table_file
from windfatigue.ingestion.destination import Destination, Kind, names_in, read_config, with_model
from windfatigue.ingestion.histories.ingest import (
    HistoryOptions,
    read_histories,
    usual_inputs,
    usual_targets,
)
from windfatigue.ingestion.inspection import AboutDataset, describe_dataset, unfound
from windfatigue.ingestion.scada import ReadOptions, measured_dels, read_scada_tables, usual_signals
from windfatigue.ingestion.scada.assembly import ScadaTables
from windfatigue.ingestion.simulations.ingest import IngestReport, ingest_simulations
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.sources import identify
from windfatigue.settings import Settings
from windfatigue.signals.turbine import Turbine, find_turbine, is_turbine_file, turbine_name
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

Values = dict[str, Any]
Options = TypeVar("Options", bound=Settings)
# A dataset from before these options goes on without them, and so keeps its rows and its split.
_LATER_OPTIONS = {
    "simulations": ("modules", "farm_turbines", "named_conditions"),
    "histories": ("modules", "farm_turbines"),
}


@dataclass(frozen=True, kw_only=True)
class TablesReport(IngestReport):
    about: AboutDataset


def make_dataset(
    workspace: Workspace,
    paths: list[Path],
    name: str,
    given: Values,
    cluster: Cluster,
    *,
    histories: bool = False,
    reset: bool = False,
    changed: Callable[[Values], Values],
) -> IngestReport:
    """The options are those of the last ingest, then those `given`, and then `changed`.

    The dataset's name among `paths`, or no path, stands for those of the last ingest.
    """
    destination = Destination.of(workspace, name, reset=reset)
    last = destination.manifest.paths if destination.manifest else []
    if last and (not paths or (Path(name) in paths and not Path(name).exists())):
        logger.info("The files of the last ingest: %s", listing(last))
        paths = [*(workspace.root / path for path in last), *(p for p in paths if p != Path(name))]
    destination.require_outside(paths)
    counted = bool(given.keys() - {"turbine"}) or destination.kind in ("simulations", "histories")
    are_records = identify(paths, "records" if counted else None) == "records"
    kind: Kind = "simulations" if are_records else "tables"
    if histories or (are_records and destination.kind == "histories"):
        kind = "histories"
    destination.require_kind(kind)
    if kind == "tables":
        if others := sorted(given.keys() - {"turbine"}):
            raise InputError(
                f"{paths[0]} holds tables, and {listing(others)} is for simulation outputs. Check "
                "the path. The settings for tables are under `reading`."
            )
        report = add_tables(destination, paths, destination.reading.changed(changed), **given)
    else:
        earlier = _remembered(destination)
        values = changed(earlier | given)
        with cluster:
            if kind == "histories":
                options = _parse_options(HistoryOptions, values, earlier)
                report = add_histories(destination, paths, options, cluster)
            else:
                runs = _parse_options(SimulationOptions, values, earlier)
                report = add_simulations(destination, paths, runs, cluster)
    written = read_config(destination.config_file)  # with the user's changes
    inputs, targets = (names_in(written.get(key)) for key in ("inputs", "targets"))
    return replace(report, inputs=inputs or report.inputs, targets=targets or report.schema.dels)


def _described(turbine: str, workspace: Workspace) -> Turbine | None:
    """What the option `turbine` describes. It may be only a name."""
    is_known = is_turbine_file(turbine) or turbine in workspace.options("turbine")
    return find_turbine(turbine, workspace) if is_known else None


def _to_remember(destination: Destination, options: Settings) -> Values:
    """Not `skip_bad`: a file that goes bad later must be noticed."""
    values = options.model_dump(mode="json", exclude={"skip_bad"})
    for key in _files_among(values):
        values[key] = destination.relative(Path(values[key]))
    return values


def _files_among(options: Values) -> list[str]:
    is_file = is_turbine_file(str(options.get("turbine")))
    return ["cases"] * bool(options.get("cases")) + ["turbine"] * is_file


def _remembered(destination: Destination) -> Values:
    """The options of the last ingest, for those that the user gives now to go over."""
    if destination.manifest is None:
        if destination.stored.get("path") == f"data/{destination.name}":
            warn(
                f"{destination.folder} does not say how it was ingested, so only the options "
                "given now apply. If it has not been fetched yet, `dvc pull` brings them."
            )
        return {}
    values: Values = dict.fromkeys(_LATER_OPTIONS.get(destination.manifest.kind, ()), False)
    values |= destination.manifest.options
    for key in _files_among(values):
        values[key] = str(destination.workspace.root / values[key])
    return values


def _parse_options(kind: type[Options], values: Values, earlier: Values) -> Options:
    """Check `values`, and say which of them come from the `earlier` ingest and are no defaults."""
    options = kind.parse(values)
    chosen = options.model_dump(mode="json", exclude_defaults=True)
    kept = {key: chosen[key] for key in chosen if key in earlier and values[key] == earlier[key]}
    if "cases" in kept and not Path(kept["cases"]).is_file():
        raise InputError(
            f"The conditions came from {kept['cases']}, which is no longer there. Name the table "
            "with --cases, or take the conditions from the wind with --set cases=null."
        )
    if kept:
        shown = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in kept.items())
        logger.info("As in the last ingest (--reset forgets it): %s", ", ".join(shown))
    return options


def add_simulations(
    destination: Destination,
    paths: list[Path],
    options: SimulationOptions,
    cluster: Cluster,
    turbine: Turbine | None = None,
) -> IngestReport:
    """`turbine` serves where the options describe none."""
    turbine = _described(options.turbine, destination.workspace) or turbine
    with destination.replacing("simulations", paths, options.cases) as draft:
        report = ingest_simulations(
            paths,
            draft.folder,
            options,
            cluster,
            cache=destination.workspace.cache / "ingest" / destination.name,
            turbine=turbine,
            earlier=destination.earlier,
        )
        draft.options, draft.skipped = _to_remember(destination, options), report.skipped
        draft.columns = report.schema.columns
        draft.proposed = {"inputs": report.inputs, "targets": report.targets}
        has_wind = report.schema.series and report.schema.series.places(*WIND_ROLES)
        draft.proposed |= {"summaries": True} if has_wind else with_model("xgboost")
    return report


def add_histories(
    destination: Destination, paths: list[Path], options: HistoryOptions, cluster: Cluster
) -> IngestReport:
    turbine = _described(options.turbine, destination.workspace)
    with destination.replacing("histories", paths, options.cases) as draft:
        name, earlier = destination.name, destination.earlier
        dataset = read_histories(paths, name, options, cluster, earlier, draft.skipped)
        schema = dataset.schema.replace(turbine=turbine)
        write_dataset(replace(dataset, schema=schema), draft.folder)
        draft.options, draft.columns = _to_remember(destination, options), schema.columns
        inputs, targets = usual_inputs(dataset), usual_targets(dataset)
        draft.proposed = {"inputs": inputs, "targets": targets, **with_model("virtual_sensor")}
    records = dataset.table[RECORD].nunique()
    return IngestReport(schema, len(dataset), inputs, targets, records, skipped=draft.skipped)


def add_tables(
    destination: Destination, sources: list[Path], reading: ReadOptions, turbine: str | None = None
) -> IngestReport:
    """Copy the files as they are. Training reads them again, through the mapping in the YAML."""
    workspace, name = destination.workspace, destination.name
    for source in sources:
        if destination.folder.resolve().parent.is_relative_to(source.resolve()):
            raise InputError(
                f"{source} holds {workspace.data}, whose tables would be read with yours. "
                "Name your files, or a folder that holds only them."
            )
    found = {}
    if turbine:
        reading = reading.replace(turbine=turbine_name(turbine))
        if _described(turbine, workspace):
            is_file = is_turbine_file(turbine)
            found["turbine"] = destination.relative(Path(turbine)) if is_file else turbine
    with destination.replacing("tables", sources) as draft:
        tables = read_scada_tables(sources, name, reading)
        dataset = tables.dataset
        _copy(tables, sources, draft.folder)
        draft.columns = {*dataset.schema.columns, *tables.reading.columns}
        inputs, targets = usual_signals(dataset), measured_dels(dataset)
        draft.proposed = {"inputs": inputs or None, "targets": targets or None}
        draft.proposed |= with_model("xgboost")
        mapping = tables.reading.model_dump(mode="json", exclude_defaults=True)
        draft.found = {**found, "reading": mapping}
    for message in unfound(dataset):
        warn(message)
    if faults := find_faults(dataset):
        warn(f"Faults found: {len(faults)}. `windfatigue inspect {name}` lists them.")
    about = describe_dataset(dataset, tables.reading, tables.notes)
    return TablesReport(dataset.schema, len(dataset), inputs, targets, about=about)


def _copy(tables: ScadaTables, sources: list[Path], folder: Path) -> None:
    files = [absolute(path) for path in tables.files]
    if odd := [path for path in tables.files if not is_table_file(path)]:
        raise InputError(
            f"{odd[0]} would not be found again in {folder.parent} by its suffix. Rename it to "
            "end in .csv."
        )
    named = [absolute(source) for source in sources if source.is_dir()]
    try:
        root = os.path.commonpath([*named, *(path.parent for path in files)])
    except ValueError:
        raise InputError("The files are on several drives. Put them in one folder.") from None
    for path in files:
        copy = folder / path.relative_to(root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    # A turbine may have been named by a folder that the copy does not have.
    with collected_warnings():
        again = read_scada_tables([folder], tables.dataset.name, tables.reading).dataset
    same_rows = again.table.index.sort_values().equals(tables.dataset.table.index.sort_values())
    if not same_rows or again.schema.columns.keys() != tables.dataset.schema.columns.keys():
        raise InputError(
            f"The files of {sources[0]} read differently once copied. Put them in one folder and "
            "ingest that, with --turbine NAME if they name no turbine."
        )
