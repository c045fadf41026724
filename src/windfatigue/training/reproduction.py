"""Running a recorded configuration again on its recorded data, and comparing the metrics."""

import json
import logging
import math
import os
import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import yaml

from windfatigue.datasets.versioning import restore_data
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.loading import load_data
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.prediction.metrics import Metrics
from windfatigue.registry.packaging import PREDICTOR
from windfatigue.registry.registration import splits_of
from windfatigue.registry.tracking import Run
from windfatigue.training.config import Config
from windfatigue.training.recording import CONFIG, METRICS, SOURCE_DATA, code_version
from windfatigue.training.runner import Runner
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

# Another number of threads, or another processor, adds in another order.
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Comparison:
    """A run's metrics, and those of its repetition."""

    new_run_id: str
    recorded: Metrics
    repeated: Metrics
    # Beside the data, which is the same.
    changes: list[str]
    # The metrics whose method has been corrected since the run. They are shown, and not compared.
    corrected: list[str]

    def agrees(self, target: str, name: str) -> bool:
        old, new = self.recorded[target].get(name), self.repeated.get(target, {}).get(name)
        if old is None or new is None:
            return old is new
        has_unit = name.startswith(("mae", "rmse"))
        return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=0 if has_unit else TOLERANCE / 10)

    @property
    def same(self) -> bool:
        pairs = ((target, name) for target, values in self.recorded.items() for name in values)
        return all(self.agrees(target, name) or name in self.corrected for target, name in pairs)


def reproduce(workspace: Workspace, run_id: str) -> Comparison:
    """The new run is nested under the recorded one, and registers nothing."""
    with Runner(workspace) as runner, runner.store.explained():
        if (run := Run.find(runner.store, run_id)) is None:
            raise InputError(
                f"There is no run '{run_id}'. `windfatigue models NAME` lists a model's runs."
            )
        metrics, tags = run.logged()
        if run.deleted:
            raise InputError(f"Run {run_id} is deleted. Restore it in MLflow's UI first.")
        if "rows/test" not in metrics:
            raise InputError(
                f"Run {run_id} has no test metrics to reproduce: it failed, or is a trial or "
                "a study's parent. Name a finished training run."
            )
        recorded = json.loads(run.read(METRICS))
        # A sweep's best settings are recorded as the model's own.
        values = {**yaml.safe_load(run.read(CONFIG)), "sweep": {}, "cluster": {}}
        config = Config.from_values(values)
        with suppress(InputError):  # a run without a model
            fitted = json.loads(run.read(f"{PREDICTOR}/preparation.json"))
            # More headers are recognised by now, and short rows are merged. The model knows how its
            # own were read.
            if fitted["format_version"] == 1 and not config.data.site:
                reading = ReadOptions.parse(fitted["reading"]).replace(reduce_to=0)
                config = config.replace(data=config.data.replace(reading=reading))
        finder = _Finder(workspace, run, tags, stack=runner)
        if "source_data_hash" in tags and tags["source_dataset"] != config.data.name:
            source = DataSettings.parse(yaml.safe_load(run.read(SOURCE_DATA)))
            runner.sources[source.name] = source
            runner.use(source, finder.find(source, tags["source_data_hash"]))
        runner.use(config.data, finder.find(config.data, tags["data_hash"]))
        (result,) = runner.run([runner.plan(config)], parent=run, register=False)
    if result.error is not None:
        raise result.error
    assert result.run is not None and result.fit is not None
    changes = []
    if tags["code_version"] != code_version():
        changes.append(f"The code was {tags['code_version']}, and is {code_version()}.")
    corrected = []
    if tags.get("format_version") == "1":
        corrected = ["damage_error", "damage_error_lower", "damage_error_upper"]
        changes.append("Expected damage has since been bounded, so its error is not compared.")
    return Comparison(result.run.id, recorded, result.fit.metrics, changes, corrected)


@dataclass
class _Finder:
    """Finds the very bytes that a run read: in the workspace, or else in DVC."""

    workspace: Workspace
    run: Run
    tags: dict[str, str]
    stack: ExitStack

    def find(self, settings: DataSettings, digest: str) -> Data:
        try:
            present = load_data(self.workspace, settings)
            if present.dataset.digest == digest:
                return present
            difference = self._difference(present, digest)
        except InputError as error:
            difference = str(error)
        try:
            data = self._from_dvc(settings)
            if data.dataset.digest != digest:
                raise InputError("The run read data that had not been added to DVC.")
        except InputError as error:
            places = " and ".join(filter(None, (settings.path, settings.site)))
            raise InputError(
                f"The data of {settings.name} is not what run {self.run.id} read. {difference} "
                f"{error} Put the earlier files back in {places}."
            ) from None
        logger.info(
            "%s has changed. %s Using the recorded version from DVC.", settings.name, difference
        )
        return data

    def _from_dvc(self, settings: DataSettings) -> Data:
        """Read as recorded, from a scratch workspace whose data/ is the run's version."""
        path = self._anchored(self.workspace.root / Path(settings.path).expanduser())
        site = None if settings.site is None else self._anchored(settings.site_path(self.workspace))
        if all(place is None or place.is_absolute() for place in (path, site)):
            raise InputError("It lies outside data/, so DVC has no earlier version of it.")
        moved = settings.replace(path=str(path), site=site and str(site))
        return replace(load_data(self._scratch, moved), site=settings.site)

    def _anchored(self, path: Path) -> Path:
        """Relative if it lies in data/, so that it is looked for in the scratch workspace."""
        path = Path(os.path.normpath(path))
        in_data = path.is_relative_to(self.workspace.data)
        return path.relative_to(self.workspace.root) if in_data else path

    @cached_property
    def _scratch(self) -> Workspace:
        if "data_version" not in self.tags:
            raise InputError("Its workspace had no data.dvc, so DVC has no earlier version of it.")
        self.workspace.cache.mkdir(exist_ok=True)
        # Windows cannot delete a file whose series are still mapped into memory.
        folder = TemporaryDirectory(dir=self.workspace.cache, ignore_cleanup_errors=True)
        scratch = Workspace(Path(self.stack.enter_context(folder)))
        shutil.copytree(self.workspace.conf, scratch.conf)  # a site may be a dataset's name
        restore_data(self.workspace, self.tags["data_version"], scratch)
        return scratch

    def _difference(self, present: Data, digest: str) -> str:
        said = f"Its hash was {digest[:12]}, and is {present.dataset.digest[:12]}."
        tags = self.tags
        if digest != tags["data_hash"]:
            return said
        before = splits_of(self.run).set_index("id")["checksum"]
        own = present.dataset.of_turbine(tags["turbine"])
        now = pd.Series(own.checksums(), index=own.table.index)
        common = before.index.intersection(now.index)
        kinds = {
            "changed": common[before[common].to_numpy() != now[common].to_numpy()],
            "added": now.index.difference(before.index),
            "removed": before.index.difference(now.index),
        }
        found = [
            f"{len(ids):,} {kind} ({listing(ids, 3)})" for kind, ids in kinds.items() if len(ids)
        ]
        elsewhere = "none differs, so the change is in other rows or in the files' form"
        return f"{said} Rows of {tags['turbine']}: {'; '.join(found) or elsewhere}."
