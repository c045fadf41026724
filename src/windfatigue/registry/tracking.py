"""Runs in MLflow: their names, opening and ending them, and logging in batches."""

import hashlib
import json
import math
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.errors import InputError, is_full_disk, redacted, require_format, warn
from windfatigue.registry.store import (
    MISSING,
    Store,
    every_page,
    has_died,
    is_unreachable,
    mlflow_errors,
    reaching_artifacts,
    this_process,
    tolerating,
)

_NOT_IN_A_MODEL = re.compile(r"[^\w\-. ]+|\.{2,}")
_NOT_IN_A_KEY = re.compile(r"[^\w\- ]+")
_KEPT_CHARACTERS = 100


def model_name(dataset: str, turbine: str) -> str:
    """`<dataset>.<turbine>`, fit for a `models:/` URI. Stored models are found by it."""
    return f"{dataset}.{_without(_NOT_IN_A_MODEL, turbine)}"


def key_name(text: str) -> str:
    """The text as one part of the name of a metric or a parameter."""
    return _without(_NOT_IN_A_KEY, text)


def _without(refused: re.Pattern[str], text: str) -> str:
    """A text that has to be changed ends in its hash, which keeps it apart from all others."""
    clean = refused.sub("_", text)[:_KEPT_CHARACTERS].strip(". ")
    if text and clean == text:
        return text
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:6]
    return f"{clean.strip('_. ')}-{digest}".lstrip("-")


# Of the tags and artifacts of a run. In 2, `damage_error` is that of bounded expected damage.
FORMAT_VERSION = 2
_OWNER_TAG = "process"
# Artifacts that are on a disk, or that the server passes on.
_OWN = ("/", "file:", "mlflow-artifacts:")
_LONGEST_VALUE = 6000
_LONGEST_KEY = 240
_SHOWN_DIGEST = 12
# The name of a saved view of the UI, whose table shows no metric unless it is told to.
VIEW = "metrics"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
_VIEW_COLUMNS = [
    *(f"metrics.`{name}`" for name in ("r2", "abs_damage_error", "coverage", "objective")),
    *(f"tags.`{name}`" for name in ("registered_as", "gate")),
]


@dataclass(frozen=True)
class Run:
    """A handle on one run in a store."""

    store: Store
    id: str
    experiment_id: str
    # In MLflow's bin, from which it can still be read until `mlflow gc` empties that.
    deleted: bool = False

    @classmethod
    def start(
        cls, store: Store, experiment: str, name: str, tags: Mapping[str, str] | None = None
    ) -> Self:
        return cls._create(store, _experiment_id(store, experiment), name, tags or {})

    @classmethod
    def find(cls, store: Store, run_id: str) -> Self | None:
        with tolerating(*MISSING):
            found = store.client.get_run(run_id)
            stored = found.data.tags.get("format_version", "")
            number = int(stored) if stored.isdecimal() else None
            require_format(f"Run {run_id}", number, FORMAT_VERSION)
            deleted = found.info.lifecycle_stage == "deleted"
            return cls(store, run_id, found.info.experiment_id, deleted)
        return None

    @classmethod
    def _create(cls, store: Store, experiment_id: str, name: str, tags: Mapping[str, str]) -> Self:
        own = {"format_version": str(FORMAT_VERSION), _OWNER_TAG: this_process()}
        own["mlflow.user"] = store.user
        own |= {key: _value(value) for key, value in tags.items()}
        name = redacted(name)[:_LONGEST_KEY]
        created = store.client.create_run(experiment_id, tags=own, run_name=name)
        run = cls(store, created.info.run_id, experiment_id)
        # A bucket is tried now, and not after hours of fitting.
        if "mlflow.parentRunId" not in tags and not created.info.artifact_uri.startswith(_OWN):
            try:
                with reaching_artifacts():
                    store.client.list_artifacts(run.id)
            except BaseException as error:
                run.end(error)
                raise
        return run

    def child(self, name: str, tags: Mapping[str, str] | None = None) -> Self:
        nested = {**(tags or {}), "mlflow.parentRunId": self.id}
        return self._create(self.store, self.experiment_id, name, nested)

    @classmethod
    def resume(cls, store: Store, run_id: str) -> Self | None:
        """That run, running again in this process; None if it is gone, deleted or finished.

        One that a silent machine left RUNNING is ended instead, since that machine may wake.
        """
        if (run := cls.find(store, run_id)) is None or run.deleted:
            return None
        if (status := store.client.get_run(run_id).info.status) == "RUNNING":
            nested = f"attributes.status = 'RUNNING' AND tags.`mlflow.parentRunId` = '{run_id}'"
            children = every_page(store.client.search_runs, [run.experiment_id], nested)
            for each in [*(child.info.run_id for child in children), run_id]:
                cls(store, each, run.experiment_id).end(SystemExit("Its machine fell silent."))
        if status in ("RUNNING", "FINISHED"):
            return None
        run.log(tags={_OWNER_TAG: this_process()})
        store.client.update_run(run_id, status="RUNNING")
        with tolerating():
            store.client.delete_tag(run_id, "error")
        return run

    def end(self, error: BaseException | None = None) -> None:
        """FINISHED; or, given what stopped it, FAILED or KILLED."""
        if error is None:
            self.store.client.set_terminated(self.id)
            return
        status = "FAILED" if isinstance(error, Exception) else "KILLED"
        with tolerating():  # the first error is the one to show
            self.store.client.set_terminated(self.id, status)
            self.log(tags={"error": str(error) or type(error).__name__})

    def end_if_running(self, error: BaseException) -> None:
        with tolerating():
            if self.store.client.get_run(self.id).info.status == "RUNNING":
                self.end(error)

    @contextmanager
    def ending(self) -> Iterator[Self]:
        try:
            yield self
        except BaseException as error:
            self.end(error)
            raise
        with self.store.explained():
            self.end()

    @uninterrupted()
    def log(
        self,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, float | None] | None = None,
        tags: Mapping[str, Any] | None = None,
        curves: Iterable[tuple[str, int, float]] = (),
    ) -> None:
        """Nested `params` get dotted names. A metric that is undefined is left out."""
        from mlflow.entities import Metric, Param, RunTag

        now = int(time.time() * 1000)
        points = [*curves, *((name, 0, value) for name, value in (metrics or {}).items())]
        self.store.client.log_batch(  # which splits a batch that is too large for a server
            self.id,
            [
                Metric(name, float(value), now, step)
                for name, step, value in points
                if value is not None and math.isfinite(value)
            ],
            [Param(key, _value(value)) for key, value in _flattened(params or {})],
            [RunTag(key, _value(value)) for key, value in (tags or {}).items()],
        )

    def log_dataset(self, name: str, digest: str, path: str) -> None:
        from mlflow.entities import Dataset, DatasetInput, InputTag

        dataset = Dataset(name, digest[:_SHOWN_DIGEST], "local", json.dumps({"uri": path}))
        inputs = [DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])]
        # MLflow looks for the dataset and then inserts it, and fails if another run was first.
        with tolerating("BAD_REQUEST"):
            self.store.client.log_inputs(self.id, inputs)
            return
        self.store.client.log_inputs(self.id, inputs)

    @contextmanager
    def artifacts(self) -> Iterator[Path]:
        """Yield a folder whose content is logged when the block succeeds."""
        with TemporaryDirectory() as folder:
            yield Path(folder)
            with reaching_artifacts():
                self.store.client.log_artifacts(self.id, folder)

    @contextmanager
    def downloaded(self, artifact: str) -> Iterator[Path]:
        with TemporaryDirectory() as folder:
            try:
                with reaching_artifacts():
                    path = self.store.client.download_artifacts(self.id, artifact, folder)
            except (*mlflow_errors(), OSError) as error:
                # No fault of the run's: the gate must not take its champion for unreadable.
                if is_full_disk(error) or is_unreachable(error):
                    raise
                with reaching_artifacts():  # a download hides why it failed, and a listing does not
                    self.store.client.list_artifacts(self.id)
                raise InputError(
                    f"Run {self.id} lacks its '{artifact}', or it cannot be read: "
                    f"{' '.join(str(error).split())[:200].rstrip('.')}. Restore the artifacts, "
                    "or train again."
                ) from None
            yield Path(path)

    def read(self, artifact: str) -> bytes:
        with self.downloaded(artifact) as path:
            return path.read_bytes()

    def logged(self) -> tuple[dict[str, float], dict[str, str]]:
        """Its latest metrics, and its tags."""
        data = self.store.client.get_run(self.id).data
        return data.metrics, data.tags


def end_abandoned_runs(store: Store, experiment: str) -> None:
    """Mark as KILLED the runs whose process died without a word."""
    found = store.client.get_experiment_by_name(experiment)
    if found is None:
        return
    running = "attributes.status = 'RUNNING'"
    for run in list(every_page(store.client.search_runs, [found.experiment_id], running)):
        if has_died(run.data.tags.get(_OWNER_TAG, "")):
            Run(store, run.info.run_id, found.experiment_id).end(SystemExit("Its process died."))


def _experiment_id(store: Store, name: str) -> str:
    client = store.client
    if (found := client.get_experiment_by_name(name)) is None:
        location = store.artifact_root and f"{store.artifact_root}/{key_name(name)}"
        # Without this tag, MLflow's UI takes an experiment for one on language models.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        tags[VIEW_TAG] = json.dumps({"selectedColumns": _VIEW_COLUMNS})
        try:
            return str(client.create_experiment(name, location, tags))
        except mlflow_errors():
            if (found := client.get_experiment_by_name(name)) is None:  # else another was first
                raise
    if found.lifecycle_stage == "deleted":
        warn(f"MLflow's experiment '{name}' had been deleted. It is restored, with its runs.")
        client.restore_experiment(found.experiment_id)
    return str(found.experiment_id)


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        name = (prefix + ".".join(map(key_name, key.split("."))))[:_LONGEST_KEY]
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name}.")
        elif value is not None:
            yield name, value


def _value(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return redacted(text)[:_LONGEST_VALUE]
