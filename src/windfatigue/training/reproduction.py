"""Running a recorded configuration again on its recorded data, and comparing the metrics."""

import json
import logging
import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import yaml

from windfatigue.datasets.loading import Data, DataSettings, load_data
from windfatigue.datasets.versioning import restore_data
from windfatigue.errors import InputError, listing, require_format
from windfatigue.prediction.metrics import Metrics
from windfatigue.registry.admission import SPLITS
from windfatigue.registry.tracking import Run
from windfatigue.training import recording
from windfatigue.training.clusters import ClusterSettings
from windfatigue.training.composition import compose
from windfatigue.training.config import Config
from windfatigue.training.provenance import code_version
from windfatigue.training.runner import Runner
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

# Another number of threads, or another processor, adds in another order.
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Comparison:
    run_id: str
    recorded: Metrics
    repeated: Metrics
    # Beside the data, which is the same.
    changes: list[str]

    def agrees(self, target: str, name: str) -> bool:
        old, new = self.recorded[target].get(name), self.repeated.get(target, {}).get(name)
        if old is None or new is None:
            return old is new
        has_unit = name.startswith(("mae", "rmse"))
        return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=0 if has_unit else TOLERANCE / 10)

    @property
    def same(self) -> bool:
        return all(self.agrees(t, name) for t, values in self.recorded.items() for name in values)


def reproduce(workspace: Workspace, run_id: str) -> Comparison:
    """The new run is nested under the recorded one, and registers nothing."""
    with Runner(workspace) as runner, ExitStack() as stack:
        with runner.store.explained():
            run = Run.get(runner.store, run_id)
            metrics, tags = run.logged()
            if "rows/test" not in metrics:
                raise InputError(
                    f"Run {run_id} has no test metrics to reproduce: it failed, or is a trial or "
                    "a study's parent. Name a finished training run."
                )
            require_format(f"Run {run_id}", int(tags["format_version"]), recording.FORMAT_VERSION)
            with run.downloaded(recording.CONFIG) as path:
                values = yaml.safe_load(path.read_bytes())
            with run.downloaded(recording.METRICS) as path:
                recorded = json.loads(path.read_bytes())
        # A sweep's best settings are recorded as the model's own.
        config = Config.from_values({**values, "sweep": {}}).replace(cluster=ClusterSettings())
        finder = _Finder(runner, run, tags.get("data_version"), stack)
        if "source_data_hash" in tags and tags["source_dataset"] != config.data.name:
            source = compose(workspace, [f"data={tags['source_dataset']}", "model=ridge"]).data
            runner.use(source, finder.find(source, tags["source_data_hash"]))
        runner.use(config.data, finder.find(config.data, tags["data_hash"]))
        (result,) = runner.run([runner.plan(config)], parent=run, register=False)
    if result.error is not None:
        raise result.error
    assert result.run is not None and result.fit is not None
    changes = []
    if tags["code_version"] != code_version():
        changes.append(f"The code was {tags['code_version']}, and is {code_version()}.")
    return Comparison(result.run.id, recorded, result.fit.metrics, changes)


@dataclass
class _Finder:
    """Finds the very bytes that a run read: in the workspace, or else in DVC."""

    runner: Runner
    run: Run
    version: str | None
    stack: ExitStack
    restored: Path | None = None

    def find(self, settings: DataSettings, digest: str) -> Data:
        workspace, present = self.runner.workspace, None
        try:
            present = load_data(workspace, settings)
            if present.dataset.digest == digest:
                return present
            difference = self._difference(present, digest)
        except InputError as error:
            difference = str(error)
        try:
            data = load_data(workspace, settings.replace(path=str(self._restore(settings))))
            if data.dataset.digest != digest:
                raise InputError("The run read data that had not been added to DVC.")
        except InputError as error:
            raise InputError(
                f"The data of {settings.name} is not what run {self.run.id} read. {difference} "
                f"{error} Put the earlier files back in {settings.path}."
            ) from None
        logger.info(
            "%s has changed. %s Using the recorded version from DVC.", settings.name, difference
        )
        return data

    def _restore(self, settings: DataSettings) -> Path:
        workspace = self.runner.workspace
        path = workspace.root / settings.path
        if not path.is_relative_to(workspace.data) or self.version is None:
            raise InputError("It lies outside data/, so DVC has no earlier version of it.")
        if self.restored is None:
            workspace.cache.mkdir(exist_ok=True)
            scratch = self.stack.enter_context(TemporaryDirectory(dir=workspace.cache))
            self.restored = restore_data(workspace, self.version, Path(scratch))
        return self.restored / path.relative_to(workspace.data)

    def _difference(self, present: Data, digest: str) -> str:
        said = f"Its hash was {digest[:12]}, and is {present.dataset.digest[:12]}."
        tags = self.run.logged()[1]
        if digest != tags["data_hash"]:
            return said
        with self.run.downloaded(SPLITS) as path:
            before = pd.read_parquet(path).set_index("id")["checksum"]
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
        rows = (
            "; ".join(found) or "none differs, so the change is in other rows or in the files' form"
        )
        return f"{said} Rows of {tags['turbine']}: {rows}."
