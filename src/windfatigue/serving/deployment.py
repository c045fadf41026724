"""The versions in service, and how they follow the registry."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, collected_warnings, listing, redacted
from windfatigue.prediction.model import Model
from windfatigue.registry import packaging
from windfatigue.registry.store import Store
from windfatigue.registry.versions import Version, described, names_a_dataset, resolve
from windfatigue.serving.scoring import JSON, score

logger = logging.getLogger(__name__)

Records = list[dict[str, object]]
# A model that is deleted and trained again has the same numbers, but other runs.
Key = tuple[str, str]

_POLL_SECONDS = 1.0
# Asking about a large fleet, or a slow registry, takes at most this share of the time.
_POLL_SHARE = 0.05
_SLOWEST_POLL_SECONDS = 30.0
_RETRY_SECONDS = 30.0


@dataclass(frozen=True)
class Release:
    """What answers a request from its start to its end, whatever is promoted meanwhile."""

    model: Model
    # A request that works.
    example: Records


def _proven(store: Store, version: Version) -> Release:
    """One version that gave its recorded predictions, and answered its example as a request."""
    try:
        predictor = version.load(store)
        model = Model({str(version): predictor}, routes=False)
        with version.run(store).downloaded(packaging.PROBE) as probe:
            packaging.verify(predictor, probe)
            example = _example(model, read_dataset(probe, packaging.PROBE))
        score(model, json.dumps({"dataframe_records": example}).encode(), JSON)
    except InputError as error:
        raise InputError(f"{version} cannot be served: {error}") from None
    return Release(model, example)


class Deployment:
    """`release` is what MODEL meant when that could last be loaded; `problem` says why not now."""

    release: Release

    def __init__(self, store: Store, reference: str) -> None:
        self.store, self.reference = store, reference
        self.problem: str | None = None
        self._proven: dict[Key, Release] = {}
        self._refused: tuple[list[Key], float] = ([], 0.0)
        with store.explained():
            versions = resolve(store, reference)
            self._swap(versions, *self._load(versions))

    def refresh(self) -> None:
        """Take what MODEL means now into service: all its turbines, or none."""
        try:
            with self.store.explained(), collected_warnings():
                versions = resolve(self.store, self.reference)
                keys, (refused, retry_at) = _keys(versions), self._refused
                if keys == refused and time.monotonic() < retry_at:
                    return
                if keys != list(self._proven):
                    self._refused = keys, time.monotonic() + _RETRY_SECONDS
                    loaded = self._load(versions)
                    self._refused = [], 0.0
                    # A fleet's aliases move one by one, and may have been caught halfway.
                    if _keys(resolve(self.store, self.reference)) == keys:
                        self._swap(versions, *loaded)
        except Exception as error:  # whatever it is, the versions in service still work
            problem = redacted(str(error) or type(error).__name__)
            if problem != self.problem:
                serving = listing(self.release.model.versions)
                logger.warning("Warning: Still serving %s. %s", serving, problem)
            self.problem = problem
        else:
            if self.problem is not None:
                logger.info("Following the registry again.")
            self.problem = None

    @contextmanager
    def following(self) -> Iterator[None]:
        stopped = threading.Event()

        def follow() -> None:
            pause = _POLL_SECONDS
            while not stopped.wait(pause):
                started, before = time.monotonic(), self.release
                self.refresh()
                took = time.monotonic() - started if self.release is before else 0.0
                pause = min(max(_POLL_SECONDS, took / _POLL_SHARE), _SLOWEST_POLL_SECONDS)

        # A daemon, since a registry that hangs must not hold up the end.
        threading.Thread(target=follow, name="registry", daemon=True).start()
        try:
            yield
        finally:
            stopped.set()

    def _load(self, versions: list[Version]) -> tuple[dict[Key, Release], Release]:
        proven = {
            key: self._proven.get(key) or _proven(self.store, version)
            for key, version in zip(_keys(versions), versions, strict=True)
        }
        predictors = {name: each.model.predictors[name] for (name, _), each in proven.items()}
        model = Model(predictors, routes=names_a_dataset(self.reference))
        # A fleet's request has the fields of all its turbines.
        examples = [each.example for each in proven.values()]
        others = {name: value for each in examples for name, value in each[0].items()}
        return proven, Release(model, [others | row for row in examples[0]])

    def _swap(self, versions: list[Version], proven: dict[Key, Release], release: Release) -> None:
        self._proven, self.release = proven, release
        logger.info("Using %s", ", ".join(map(described, versions)))


def _keys(versions: list[Version]) -> list[Key]:
    return [(str(version), version.run_id) for version in versions]


def _example(model: Model, probe: Dataset) -> Records:
    task, preparation = model.task, model.preparation
    row = probe.take([len(probe) // 2])
    record: dict[str, object] = {}
    if preparation.turbine != DEFAULT_TURBINE and preparation.source.kind != "simulations":
        record[TURBINE] = preparation.turbine
    for name, value in zip(task.inputs, row.values(list(task.inputs))[0], strict=True):
        record[name] = float(f"{model.in_frame_unit(name, value):.6g}")
    if task.series is not None:
        series = row.series_of(task.series.names)[0].astype(float).round(4)
        record |= dict(zip(task.series.names, series.tolist(), strict=True))
    return model.kind.example(record)
