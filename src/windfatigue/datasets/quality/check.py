"""The check of a dataset, done once for each content, task and suite."""

import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import windfatigue
from windfatigue.atomic import write_text
from windfatigue.datasets import screening
from windfatigue.datasets.database import digest_of
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.custom import plain_frame, read_checks
from windfatigue.datasets.quality.expectations import build_suite
from windfatigue.datasets.quality.report import CheckReport
from windfatigue.datasets.quality.validation import validate
from windfatigue.datasets.task import Task

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1


def check_dataset(
    dataset: Dataset, *, task: Task | None, cache: Path, user_expectations: Path | None = None
) -> CheckReport:
    """Run the suite of the dataset's kind, and the user's YAML file if that exists.

    `cache` is a folder. A report found there is returned without importing Great Expectations.
    """
    custom = user_expectations if user_expectations and user_expectations.is_file() else None
    library = version("great_expectations")
    stored = cache / f"{_key(dataset, task, custom, library)}.json"
    # A damaged entry is only a miss.
    with suppress(OSError, ValueError, KeyError, TypeError):
        return CheckReport(**json.loads(stored.read_bytes())["report"])

    logger.info("Checking %s: %s rows", dataset.name, f"{len(dataset):,}")
    # The user's go first, so that a mistake in them shows at once.
    own = read_checks(custom, dataset) if custom and len(dataset) else []
    outcomes = validate(dataset, plain_frame(dataset), own) if own else []
    suite = build_suite(dataset, task)
    outcomes = validate(dataset, suite.frame(), suite.checks) + outcomes
    report = CheckReport.of(dataset, outcomes, library)
    try:
        write_text(stored, json.dumps({"format_version": FORMAT_VERSION, "report": asdict(report)}))
    except OSError as error:
        logger.info("The check will be repeated next time, as it could not be stored: %s", error)
    return report


def _key(dataset: Dataset, task: Task | None, custom: Path | None, library: str) -> str:
    """The digest is not enough: a subset, or the same bytes read in other units, shares it."""
    folders = (Path(__file__).parent, Path(screening.__file__).parent)
    rules = sorted(path for folder in folders for path in folder.glob("*.*") if path.is_file())
    parts = [
        [FORMAT_VERSION, windfatigue.__version__, library, digest_of(rules)],
        [dataset.name, dataset.digest, dataset.schema.model_dump(mode="json")],
        task.model_dump(mode="json") if task else None,
        [str(custom.name), digest_of([custom])] if custom else None,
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
