"""Making `data=NAME` from a user's files: data/NAME, conf/data/NAME.yaml and data.dvc."""

import json
import logging
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Schema
from windfatigue.datasets.storage import is_stored_dataset, read_ids, read_schema, write_dataset
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.formats.paths import absolute
from windfatigue.formats.tables import is_table_file
from windfatigue.ingestion.destination import MANIFEST, Destination, with_model
from windfatigue.ingestion.histories.ingest import (
    HistoryOptions,
    read_histories,
    usual_inputs,
    usual_targets,
)
from windfatigue.ingestion.scada import (
    ReadOptions,
    ScadaTables,
    measured_dels,
    read_scada_tables,
    usual_signals,
)
from windfatigue.ingestion.simulations.ingest import IngestReport, ingest_simulations
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.settings import Settings
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)


def dataset_changes(old: Path, new: Path) -> list[str]:
    """Sentences on what the database in `new` lacks of that in `old`, or defines otherwise."""
    if not is_stored_dataset(old):
        return []
    try:
        schema, ids = read_schema(old), read_ids(old)
    except InputError:  # Ingesting again is how a damaged database is mended.
        return []
    return [*losses(old, ids, read_ids(new)), *_redefinitions(old.name, schema, read_schema(new))]


def losses(folder: Path, before: Collection[str], now: Collection[str]) -> list[str]:
    """`before` and `now` name a dataset's runs, records or files."""
    if not (gone := sorted(set(before) - set(now))):
        return []
    return [
        f"data={folder.name} no longer holds {listing(gone, most=4)}. `ingest` replaces a dataset, "
        "so give it the earlier files together with the new ones."
    ]


def _redefinitions(name: str, old: Schema, new: Schema) -> Iterator[str]:
    if gone := [column for column in old.dels if column not in new.dels]:
        yield f"data={name} no longer has {listing(gone, most=4)}."
    changed = [
        f"{column} ({old.columns[column].definition}; now {new.columns[column].definition})"
        for column in old.dels
        if column in new.dels and old.columns[column] != new.columns[column]
    ]
    if changed:
        yield (
            f"data={name} defines these anew, so earlier models do not compare with later ones: "
            f"{listing(changed, most=1)}."
        )
    if gone := [column for column in old.conditions if column not in new.conditions]:
        yield f"data={name} no longer has the conditions {listing(gone)}."


Options = TypeVar("Options", bound=Settings)


def to_remember(destination: Destination, options: Settings) -> dict[str, Any]:
    """Not `skip_bad`: a file that goes bad later must be noticed."""
    values = options.model_dump(mode="json", exclude={"skip_bad"})
    if values.get("cases"):
        # From the workspace where possible, so that it is found from any folder and in a clone.
        path, root = Path(values["cases"]), destination.workspace.root
        path = path.parent.resolve() / path.name
        values["cases"] = (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()
    return values


def remembered(destination: Destination) -> dict[str, Any]:
    """The options of the last ingest, for those that the user gives now to go over."""
    if destination.receipt is None:
        if destination.stored.get("path") == f"data/{destination.name}":
            warn(
                f"{destination.folder} does not say how it was ingested, so only the options "
                "given now apply. If it has not been fetched yet, `dvc pull` brings them."
            )
        return {}
    values = dict(destination.receipt.options)
    if values.get("cases"):
        values["cases"] = destination.workspace.root / values["cases"]
    return values


def parse_options(
    kind: type[Options], values: Mapping[str, Any], earlier: Mapping[str, Any]
) -> Options:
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
    workspace: Workspace,
    source: Path,
    name: str,
    options: SimulationOptions,
    cluster: Cluster,
    *,
    reset: bool = False,
) -> IngestReport:
    destination = Destination.of(workspace, name, reset=reset)
    cache = workspace.cache / "ingest" / name
    with destination.replacing("simulations", [source, *filter(None, [options.cases])]) as draft:
        report = ingest_simulations(source, draft.folder, options, cluster, cache=cache)
        draft.options, draft.skipped = to_remember(destination, options), report.skipped
        draft.columns = report.schema.columns
        draft.proposed = {"inputs": report.inputs, "targets": report.targets}
        if any(channel.startswith("Wind") for channel in report.series):
            controls = [column for column in report.inputs if column == "setpoint"]
            draft.proposed |= {"controls": controls, "summaries": True}
        else:
            draft.proposed |= with_model("xgboost")
        draft.warnings = dataset_changes(destination.folder, draft.folder)
    return report


def add_histories(
    destination: Destination, source: Path, options: HistoryOptions, cluster: Cluster
) -> Dataset:
    with destination.replacing("histories", [source]) as draft:
        dataset = read_histories(source, destination.name, options, cluster)
        write_dataset(dataset, draft.folder)
        draft.options, draft.columns = to_remember(destination, options), dataset.schema.columns
        draft.proposed = {
            "inputs": usual_inputs(dataset),
            "targets": usual_targets(dataset),
            **with_model("virtual_sensor"),
        }
        draft.warnings = dataset_changes(destination.folder, draft.folder)
    return dataset


def add_tables(destination: Destination, sources: list[Path], reading: ReadOptions) -> ScadaTables:
    """Copy the files as they are. Training reads them again, through the mapping in the YAML."""
    for source in sources:
        if destination.folder.resolve().parent.is_relative_to(source.resolve()):
            raise InputError(
                f"{source} holds {destination.workspace.data}, whose tables would be read too. "
                "Name your files, or a folder that holds only them."
            )
    with destination.replacing("tables", sources) as draft:
        exports = read_scada_tables(sources, destination.name, reading)
        _copy(exports, sources, draft.folder)
        draft.columns = {*exports.dataset.schema.columns, *exports.reading.columns}
        draft.proposed = {
            "inputs": list(usual_signals(exports.dataset)) or None,
            "targets": list(measured_dels(exports.dataset)) or None,
            **with_model("xgboost"),
        }
        draft.found = {"reading": exports.reading.model_dump(mode="json", exclude_defaults=True)}
        draft.warnings = losses(
            destination.folder, _files(destination.folder), _files(draft.folder)
        )
    return exports


def _copy(exports: ScadaTables, sources: list[Path], folder: Path) -> None:
    files = [absolute(path) for path in exports.files]
    if odd := [path for path in exports.files if not is_table_file(path)]:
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
        again = read_scada_tables([folder], exports.dataset.name, exports.reading).dataset
    same_rows = again.table.index.sort_values().equals(exports.dataset.table.index.sort_values())
    if not same_rows or again.schema.columns.keys() != exports.dataset.schema.columns.keys():
        raise InputError(
            f"The files of {sources[0]} read differently once copied. Put them in one folder and "
            "ingest that, with --turbine NAME if they name no turbine."
        )


def _files(folder: Path) -> list[str]:
    """By name alone, since the folders that a copy keeps depend on the other files."""
    return [path.name for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST]
