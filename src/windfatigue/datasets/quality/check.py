"""The check of a dataset, done once for each content, task and suite."""

import functools
import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import windfatigue.datasets
from windfatigue.atomic import write_text
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.expectations import build_suite, plain_frame, read_checks
from windfatigue.datasets.quality.suite import Checked, CheckReport
from windfatigue.datasets.quality.validation import validate
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import digest_of

logger = logging.getLogger(__name__)


def check_dataset(
    dataset: Dataset, *, task: Task | None, cache: Path, user_expectations: Path | None = None
) -> CheckReport:
    """Run the suite of the dataset's kind, and the user's YAML file if that exists.

    `cache` is a folder. Outcomes found there spare the import of Great Expectations.
    """
    custom = user_expectations if user_expectations and user_expectations.is_file() else None
    library = version("great_expectations")
    stored = cache / f"{_key(dataset, task, custom, library)}.json"
    outcomes = _recall(stored)
    if outcomes is None:
        outcomes = _run_suites(dataset, task, custom)
        try:
            write_text(stored, json.dumps([asdict(each) for each in outcomes]))
        except OSError as error:
            logger.info("The check could not be stored, and will be repeated next time: %s", error)
    return CheckReport.of(dataset, outcomes, library)


def _recall(stored: Path) -> list[Checked] | None:
    """A damaged entry is only a miss."""
    with suppress(OSError, ValueError, TypeError):
        return [Checked(**each) for each in json.loads(stored.read_bytes())] or None
    return None


def _run_suites(dataset: Dataset, task: Task | None, custom: Path | None) -> list[Checked]:
    logger.info("Checking %s: %s rows", dataset.name, f"{len(dataset):,}")
    # The user's go first, so that a mistake in them shows at once.
    own = read_checks(custom, dataset) if custom and len(dataset) else []
    outcomes = validate(dataset, plain_frame(dataset), own) if own else []
    suite = build_suite(dataset, task)
    return validate(dataset, suite.frame(), suite.checks) + outcomes


@functools.cache
def _rules_digest() -> str:
    """Of the code that outcomes follow from, which in a checkout changes under one version."""
    return digest_of(sorted(Path(windfatigue.datasets.__file__).parent.rglob("*.py")))


def _key(dataset: Dataset, task: Task | None, custom: Path | None, library: str) -> str:
    """The digest is not enough: a subset, or the same bytes read in other units, shares it.

    Each release has keys of its own, so an entry needs no format version.
    """
    parts = [
        [windfatigue.__version__, library, _rules_digest()],
        [dataset.name, dataset.digest, dataset.schema.model_dump(mode="json")],
        None if dataset.layout is None else dataset.layout.to_json(),
        task.model_dump(mode="json") if task else None,
        [str(custom), digest_of([custom])] if custom else None,
        list(map(str, dataset.table.columns)),
    ]
    key = hashlib.sha256(json.dumps(parts).encode())
    for values in (dataset.table.index, *(column for _, column in dataset.table.items())):
        if pd.api.types.is_numeric_dtype(values):
            key.update(np.ascontiguousarray(values.to_numpy(np.float64, na_value=np.nan)).data)
        elif pd.api.types.is_datetime64_any_dtype(values):
            key.update(values.to_numpy("datetime64[us]").tobytes())
        else:
            key.update("\0".join(map(str, values.tolist())).encode(errors="backslashreplace"))
    if dataset.series is not None and not dataset.digest:
        key.update(np.ascontiguousarray(dataset.series).data)
    return key.hexdigest()
