"""What each kind of source puts in a dataset's folder, and proposes for its YAML."""

import os
import shutil
from pathlib import Path

from windfatigue.cluster import Cluster
from windfatigue.datasets.database import write_database
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import (
    Exports,
    Reading,
    measured_dels,
    read_exports,
    usual_signals,
)
from windfatigue.datasets.histories.ingest import (
    HistoryOptions,
    read_histories,
    usual_inputs,
    usual_targets,
)
from windfatigue.datasets.simulations.ingest import IngestReport, ingest_simulations
from windfatigue.datasets.simulations.options import SimulationOptions
from windfatigue.errors import InputError, collected_warnings
from windfatigue.formats.paths import absolute
from windfatigue.formats.tables import is_table_file
from windfatigue.training.intake.changes import database_changes, losses
from windfatigue.training.intake.config_file import with_model
from windfatigue.training.intake.destination import Intake
from windfatigue.training.intake.options import to_remember
from windfatigue.training.intake.receipt import RECEIPT
from windfatigue.workspace import Workspace


def add_simulations(
    workspace: Workspace,
    source: Path,
    name: str,
    options: SimulationOptions,
    cluster: Cluster,
    *,
    reset: bool = False,
) -> IngestReport:
    intake = Intake.of(workspace, name, reset=reset)
    cache = workspace.cache / "ingest" / name
    with intake.replacing("simulations", [source, *filter(None, [options.cases])]) as draft:
        report = ingest_simulations(source, draft.folder, options, cluster, cache=cache)
        draft.options, draft.skipped = to_remember(intake, options), report.skipped
        draft.columns = report.schema.columns
        draft.proposed = {"inputs": report.inputs, "targets": report.targets}
        if any(channel.startswith("Wind") for channel in report.series):
            controls = [column for column in report.inputs if column == "setpoint"]
            draft.proposed |= {"controls": controls, "summaries": True}
        else:
            draft.proposed |= with_model("xgboost")
        draft.warnings = database_changes(intake.folder, draft.folder)
    return report


def add_histories(
    intake: Intake, source: Path, options: HistoryOptions, cluster: Cluster
) -> Dataset:
    with intake.replacing("histories", [source]) as draft:
        dataset = read_histories(source, intake.name, options, cluster)
        write_database(dataset, draft.folder)
        draft.options, draft.columns = to_remember(intake, options), dataset.schema.columns
        draft.proposed = {
            "inputs": usual_inputs(dataset),
            "targets": usual_targets(dataset),
            **with_model("virtual_sensor"),
        }
        draft.warnings = database_changes(intake.folder, draft.folder)
    return dataset


def add_exports(intake: Intake, sources: list[Path], reading: Reading) -> Exports:
    """Copy the files as they are. Training reads them again, through the mapping in the YAML."""
    for source in sources:
        if intake.folder.resolve().parent.is_relative_to(source.resolve()):
            raise InputError(
                f"{source} holds {intake.workspace.data}, whose tables would be read with yours. "
                "Name your files, or a folder that holds only them."
            )
    with intake.replacing("tables", sources) as draft:
        exports = read_exports(sources, intake.name, reading)
        _copy(exports, sources, draft.folder)
        draft.columns = {*exports.dataset.schema.columns, *exports.reading.columns}
        draft.proposed = {
            "inputs": list(usual_signals(exports.dataset)) or None,
            "targets": list(measured_dels(exports.dataset)) or None,
            **with_model("xgboost"),
        }
        draft.found = {"reading": exports.reading.model_dump(mode="json", exclude_defaults=True)}
        draft.warnings = losses(intake.folder, _files(intake.folder), _files(draft.folder))
    return exports


def _copy(exports: Exports, sources: list[Path], folder: Path) -> None:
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
        again = read_exports([folder], exports.dataset.name, exports.reading).dataset
    same_rows = again.table.index.sort_values().equals(exports.dataset.table.index.sort_values())
    if not same_rows or again.schema.columns.keys() != exports.dataset.schema.columns.keys():
        raise InputError(
            f"The files of {sources[0]} read differently once copied. Put them in one folder and "
            "ingest that, with --turbine NAME if they name no turbine."
        )


def _files(folder: Path) -> list[str]:
    """By name alone, since the folders that a copy keeps depend on the other files."""
    return [path.name for path in folder.rglob("*") if path.is_file() and path.name != RECEIPT]
