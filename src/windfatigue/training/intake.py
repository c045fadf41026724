"""Making `data=NAME` from a user's files: data/NAME, conf/data/NAME.yaml and data.dvc."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from windfatigue.atomic import atomic_folder, write_text
from windfatigue.cluster import Cluster
from windfatigue.datasets.database import is_database, write_database
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import (
    Exports,
    Reading,
    default_inputs,
    default_targets,
    read_exports,
)
from windfatigue.datasets.histories.ingest import (
    HistoryOptions,
    read_histories,
    usual_inputs,
    usual_targets,
)
from windfatigue.datasets.simulations.ingest import IngestReport, ingest_simulations
from windfatigue.datasets.simulations.options import SimulationOptions
from windfatigue.datasets.versioning import data_lock, lay_sample, track_data
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.training.composition import escaped
from windfatigue.workspace import SAMPLE, Workspace, check_name

_HEADING = (
    "# Written by `windfatigue ingest`. Correct it freely: ingesting again keeps your changes.\n"
)


def _defaults(model: str) -> list[dict[str, str]]:
    """A defaults list by which a dataset chooses its model, unless the user does."""
    return [{"override /model@_global_.model": model}]


@dataclass(frozen=True)
class Intake:
    """A dataset's name, its YAML, and what that held before."""

    workspace: Workspace
    name: str
    stored: dict[str, Any]

    @classmethod
    def of(cls, workspace: Workspace, name: str) -> "Intake":
        check_name(name)
        if name.casefold() in ("table", "hybrid") or (SAMPLE / name.casefold()).exists():
            raise InputError(f"data={name} comes with windfatigue. Choose another --name.")
        for other in workspace.options("data"):
            if other != name and other.casefold() == name.casefold():
                raise InputError(f"'{name}' differs from the dataset '{other}' only in case.")
        intake = cls(workspace, name, {})
        if not intake.config_file.exists():
            if intake.folder.exists() and not is_database(intake.folder):
                raise InputError(
                    f"{intake.folder} is in the way. Move it, or choose another --name."
                )
            return intake
        try:
            stored = yaml.safe_load(intake.config_file.read_bytes()) or {}
        except yaml.YAMLError as error:
            raise InputError(f"{intake.config_file} is not valid YAML: {error}") from None
        return cls(workspace, name, _unescaped(stored))

    @property
    def config_file(self) -> Path:
        return self.workspace.conf / "data" / f"{self.name}.yaml"

    @property
    def folder(self) -> Path:
        return self.workspace.data / self.name

    @property
    def reading(self) -> Reading:
        """With the user's corrections."""
        values = self.stored.get("reading") or {}
        return Reading.parse(values, prefix="reading", source=self.config_file)

    def write(self, proposed: dict[str, Any], columns: set[str], **found: Any) -> None:
        """What the user chose stays while its columns exist. `found` replaces what was there."""
        kept = dict(self.stored)
        for key in ("inputs", "targets"):
            if gone := [name for name in kept.get(key) or () if name not in columns]:
                warn(f"{self.config_file}: {key} are chosen anew, as '{gone[0]}' is gone.")
                del kept[key]
        if unlisted := [
            n for n in proposed.get("inputs") or () if n not in (kept.get("inputs") or [n])
        ]:
            warn(f"{self.config_file} lacks the inputs {listing(unlisted)}. Add any that matter.")
        values = {**proposed, **kept, "name": self.name, "path": f"data/{self.name}", **found}
        if values != self.stored:
            text = yaml.safe_dump(
                escaped(values),
                width=100,
                sort_keys=False,
                allow_unicode=True,
                default_flow_style=None,
            )
            write_text(self.config_file, _HEADING + text)


def add_simulations(
    workspace: Workspace, source: Path, name: str, options: SimulationOptions, cluster: Cluster
) -> IngestReport:
    intake = Intake.of(workspace, name)
    lay_sample(workspace)
    with data_lock(workspace):
        cache = workspace.cache / "ingest" / name
        report = ingest_simulations(source, intake.folder, options, cluster, cache=cache)
        has_wind = any(channel.startswith("Wind") for channel in report.series)
        controls = [column for column in report.inputs if column == "setpoint"]
        proposed = {
            **({} if has_wind else {"defaults": _defaults("xgboost")}),
            "name": name,
            "path": None,
            "inputs": report.inputs,
            "targets": report.targets,
            **({"controls": controls, "summaries": True} if has_wind else {}),
        }
        intake.write(proposed, set(report.schema.columns))
        track_data(workspace)
    return report


def add_histories(
    intake: Intake, source: Path, options: HistoryOptions, cluster: Cluster
) -> Dataset:
    if source.resolve().is_relative_to(intake.folder.resolve()):
        raise InputError(f"{source} lies in {intake.folder}, which would be replaced. Move it out.")
    dataset = read_histories(source, intake.name, options, cluster)
    lay_sample(intake.workspace)
    with data_lock(intake.workspace):
        with atomic_folder(intake.folder) as partial:
            write_database(dataset, partial)
        proposed: dict[str, Any] = {
            "defaults": _defaults("virtual_sensor"),
            "name": intake.name,
            "path": None,
        }
        proposed |= {"inputs": usual_inputs(dataset), "targets": usual_targets(dataset)}
        intake.write(proposed, set(dataset.schema.columns))
        track_data(intake.workspace)
    return dataset


def add_exports(intake: Intake, sources: list[Path], reading: Reading) -> Exports:
    """Copy the files as they are. Training reads them again, through the mapping in the YAML."""
    workspace = intake.workspace
    lay_sample(workspace)
    with data_lock(workspace):
        exports = read_exports(sources, intake.name, reading)
        files = [path.absolute() for path in exports.files]
        folders = [s.absolute() for s in sources if s.is_dir()]
        root = Path(os.path.commonpath([*folders, *(path.parent for path in files)]))
        with atomic_folder(intake.folder) as partial:
            for path in files:
                (partial / path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, partial / path.relative_to(root))
            _require_same(exports, partial, sources)
        schema = exports.dataset.schema
        proposed = {
            "defaults": _defaults("xgboost"),
            "name": intake.name,
            "path": None,
            "inputs": list(default_inputs(schema)) or None,
            "targets": list(default_targets(schema)) or None,
        }
        found = exports.reading.model_dump(mode="json", exclude_defaults=True)
        intake.write(proposed, {*schema.columns, *exports.reading.columns}, reading=found)
        track_data(workspace)
    return exports


def _require_same(exports: Exports, copy: Path, sources: list[Path]) -> None:
    """A turbine may have been named by a folder that the copy does not have."""
    with collected_warnings():
        again = read_exports([copy], exports.dataset.name, exports.reading).dataset
    if not again.table.index.sort_values().equals(exports.dataset.table.index.sort_values()):
        raise InputError(
            f"The files of {sources[0]} read differently once copied. Put them in one folder and "
            "ingest that, with --set reading.turbine=NAME if they name no turbine."
        )


def _unescaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unescaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unescaped(item) for item in value]
    return value.replace("\\${", "${") if isinstance(value, str) else value
