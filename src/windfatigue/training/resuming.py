"""What running fits send to the command: losses for MLflow, and checkpoints for .cache/.

A command has a folder that is named by its configurations. In it, each fit has one that is named
by all that decides its model, so that no other configuration, data or code finds it.
"""

import hashlib
import json
import logging
import re
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock, Timeout

from windfatigue.atomic import atomic_file
from windfatigue.datasets.storage import digest_of
from windfatigue.errors import warn
from windfatigue.models.family import Checkpoints, ModelSettings, parse_model_settings
from windfatigue.registry.packaging import library_versions
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.registry.versions import Version, find_model, versions_of
from windfatigue.training.config import Config
from windfatigue.training.fitting import FitRequest, Point
from windfatigue.training.plans import Partition
from windfatigue.training.recording import Result, code_version, fingerprint, source_key
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

_DAYS_KEPT = 30
_RUN = "run"
# The keys that decide a model. Others, such as `cluster`, may change before a command is repeated.
_DECISIVE = (
    *("data", "model", "features", "split", "filter", "neighbours", "transfer"),
    *("trainer", "sweep", "seed"),
)


@dataclass
class Journal:
    """One fit's checkpoints, and its losses that MLflow does not have yet."""

    number: int
    # None if nothing is to be kept.
    folder: Path | None
    saved: dict[str, bytes]
    run: Run | None = None
    points: list[Point] = field(default_factory=list)
    # What the interrupted command has registered.
    version: Version | None = None

    def find_registered(self, store: Store, model: str) -> ModelSettings | None:
        """The settings of the version that this fit gave before the interruption, if it did."""
        if _RUN not in self.saved or (found := find_model(store, model)) is None:
            return None
        run, settings = json.loads(self.saved[_RUN])
        self.version = next((v for v in versions_of(store, found) if v.run_id == run), None)
        return parse_model_settings(settings) if self.version else None

    def attached(
        self, request: FitRequest, result: Result, send: Callable[..., None]
    ) -> FitRequest:
        """The request with what was kept of its fit, and a way to send more."""
        settings, self.run = request.settings.model_dump(mode="json"), result.run
        name = f"fit-{fingerprint(settings)}"  # a sweep that goes on may find others
        saved = {key: content for key, content in self.saved.items() if key.startswith(name)}
        if self.version:
            logger.info("Resuming: %s is registered already, and not fitted again.", self.version)
        elif saved:
            logger.info("Resuming %s from its checkpoints in %s", result.model, self.folder)
        if self.run:
            self.keep(_RUN, json.dumps([self.run.id, settings]).encode())
        self.saved, tell = {}, partial(_tell, send, self.number)
        checkpoints = Checkpoints(name, saved, tell) if self.folder else None
        return replace(request, report=tell, checkpoints=checkpoints)

    def keep(self, name: str, content: bytes) -> None:
        """It takes the place of its parts."""
        if self.folder is None:
            return
        try:
            with atomic_file(self.folder / name) as written:
                written.write_bytes(hashlib.sha256(content).digest() + content)
            for part in self.folder.glob(f"{name}.*"):
                part.unlink()
        except OSError as error:
            logger.warning("No more checkpoints are written, as %s fails: %s", self.folder, error)
            self.folder = None

    def log_points(self) -> None:
        if self.run and (points := list(self.points)):
            self.run.log(curves=points)
            del self.points[: len(points)]


def _tell(send: Callable[..., None], *message: Any) -> None:
    send(list(message))


class Journals(ExitStack):
    """Those of one command. While the same command runs elsewhere, this one keeps nothing."""

    def __init__(self, workspace: Workspace, configs: Sequence[Config]) -> None:
        super().__init__()
        self._workspace, self._keys = workspace, Counter[str]()
        self._journals: list[Journal] = []
        name = fingerprint([_decisive(config) for config in configs])
        self._folder: Path | None = None
        with suppress(Timeout):
            workspace.cache.mkdir(exist_ok=True)
            self.enter_context(FileLock(workspace.cache / f"train-{name}.lock", 0))
            self._folder = workspace.cache / "checkpoints" / name

    def open(self, result: Result) -> Journal:
        plan, origin = result.plan, result.origin
        source = origin and [
            origin.data_hash,
            origin.version and origin.version.run_id,
            origin.data and origin.data.model_dump(mode="json"),
        ]
        code = [code_version(), library_versions(), _users_code(self._workspace, plan.config)]
        rows = result.job and [_rows(each) for each in (result.job.final, *result.job.folds)]
        data = [source_key(plan), result.turbine, rows]
        key = fingerprint([_decisive(plan.config), data, source, code])
        self._keys[key] += 1
        folder = self._folder and self._folder / f"{key}-{self._keys[key]}"
        if plan.config.trainer.fast_dev_run:
            folder = None
        self._journals.append(Journal(len(self._journals), folder, _read(folder) if folder else {}))
        return self._journals[-1]

    def receive(self, messages: list[Any]) -> None:
        for number, name, *content in messages:
            if isinstance(content[0], bytes):
                self._journals[number].keep(name, content[0])
            else:
                self._journals[number].points.append((name, *content))
        for journal in list(self._journals):
            with suppress(Exception):  # they wait for the fit's end, which explains the fault
                journal.log_points()

    def remove(self, failed: Sequence[Journal]) -> None:
        """All but those of failed fits; and what other commands left long ago."""
        kept = {journal.folder for journal in failed}
        for folder in (self._workspace.cache / "checkpoints").glob("*/*"):
            with suppress(OSError):
                old = time.time() - folder.stat().st_mtime > _DAYS_KEPT * 86_400
                if old or (folder.parent == self._folder and folder not in kept):
                    shutil.rmtree(folder)
                    folder.parent.rmdir()


def _decisive(config: Config) -> list[Any]:
    values = config.recorded()
    return [values.get(key) for key in _DECISIVE]


def _rows(partition: Partition) -> str:
    """Of the numbers as they are fitted on, whichever files and descriptions led to them."""
    rows, digest = partition.rows, hashlib.sha256(partition.rows.schema.model_dump_json().encode())
    for array in (rows.checksums(), partition.fitted, partition.folds):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _users_code(workspace: Workspace, config: Config) -> str:
    """A hash of the packages that a user's family and callbacks lie in, and of those beside."""
    named = config.model_dump_json(include={"model", "trainer"})
    files: set[Path] = set()
    for top in set(re.findall(r'"(\w+)\.[\w.]+"', named)) - {"pytorch_lightning", "lightning"}:
        if file := getattr(module := sys.modules.get(top), "__file__", None):
            files.add(Path(file))
        elif top == "__main__":  # a notebook's cell, whose changes cannot be seen
            return uuid4().hex
        files.update(
            at for path in getattr(module, "__path__", ()) for at in Path(path).rglob("*.py")
        )
    return digest_of(sorted({*files, *workspace.root.glob("*.py")})) if files else ""


def _read(folder: Path) -> dict[str, bytes]:
    saved = {}
    for path in folder.glob("[!.]*"):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            saved[path.name] = content[32:]
        else:
            warn(f"The checkpoint {path} is damaged, so that part is fitted again.")
    return saved
