"""Running the built-in and the user's suite, once for each content and task.

No other module imports Great Expectations.
"""

import hashlib
import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, model_validator

import windfatigue.datasets
from windfatigue import pages
from windfatigue.atomic import write_text
from windfatigue.cluster.forks import while_importing
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.expectations import build_suite
from windfatigue.datasets.quality.suite import (
    ROWS_NAMED,
    Checked,
    Expectation,
    Severity,
    rows_in_words,
)
from windfatigue.datasets.schema import TURBINE, Task
from windfatigue.datasets.storage import digest_of
from windfatigue.errors import InputError, require_format, suggestion
from windfatigue.settings import Settings

logger = logging.getLogger(__name__)
_MOST_SHOWN = 10
_HASHED_AT_ONCE = 200_000


@dataclass(frozen=True)
class CheckReport:
    dataset: str
    errors: list[str]
    warnings: list[str]
    html: str

    def raise_errors(self) -> None:
        if len(self.errors) == 1:
            raise InputError(f"{self.dataset} failed its check. {self.errors[0]}")
        if self.errors:
            lines = [f"- {text}" for text in self.errors[:_MOST_SHOWN]]
            if len(self.errors) > _MOST_SHOWN:
                lines.append(f"- and {len(self.errors) - _MOST_SHOWN:,} more.")
            raise InputError("\n".join([f"{self.dataset} failed its check:", *lines]))


def check_dataset(
    dataset: Dataset,
    *,
    task: Task | None,
    cache: Path,
    user_expectations: Path | None = None,
    imports: Sequence[str] = (),
) -> CheckReport:
    """Run the suite of the dataset's kind, and the user's YAML file if that exists.

    `cache` is a folder. Outcomes found there spare the import of Great Expectations. `imports` are
    modules that the caller needs next, and may be imported while a second core checks.
    """
    custom = user_expectations if user_expectations and user_expectations.is_file() else None
    library = version("great_expectations")
    stored = cache / f"{_key(dataset, task, custom, library)}.json"
    outcomes = []
    with suppress(OSError, ValueError, TypeError):  # a damaged entry is only a miss
        outcomes = [Checked(**each) for each in json.loads(stored.read_bytes())]
    if not outcomes:
        outcomes = _run_suites(dataset, task, custom, imports)
        try:
            write_text(stored, json.dumps([asdict(each) for each in outcomes]))
        except OSError as error:
            logger.info("The check could not be stored, and will be repeated next time: %s", error)
    errors, doubts = (
        [text for each in outcomes if each.severity == severity for text in each.messages]
        for severity in ("error", "warning")
    )
    html = pages.render(
        "check.html",
        title=f"Data check: {dataset.name}",
        simulated=dataset.schema.simulated,
        dataset=dataset,
        turbines=len(dataset.turbines) if TURBINE in dataset.table else 0,
        errors=errors,
        warnings=doubts,
        failed=[each for each in outcomes if each.messages],
        passed=[each for each in outcomes if not each.messages],
        library=library,
    )
    return CheckReport(dataset.name, errors, doubts, html)


def _run_suites(
    dataset: Dataset, task: Task | None, custom: Path | None, imports: Sequence[str]
) -> list[Checked]:
    logger.info("Checking %s: %s rows", dataset.name, f"{len(dataset):,}")
    outcomes, table = [], dataset.table.reset_index(drop=True)
    # The user's go first, so that a mistake in them shows at once.
    if custom and len(dataset) and (own := _read_checks(custom, dataset)):
        # In double precision, for which Great Expectations has fast paths.
        doubles = dict.fromkeys(table.select_dtypes("float32"), "float64")
        outcomes = validate(dataset, table.astype(doubles), own)
    suite = build_suite(dataset, task)
    frame = pd.concat([table, pd.DataFrame(suite.derived, copy=False)], axis=1)
    built_in = partial(validate, dataset, frame, suite.checks)
    return (
        while_importing(() if "great_expectations" in sys.modules else imports, built_in) + outcomes
    )


@cache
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
            for at in range(0, len(values), _HASHED_AT_ONCE):
                text = "\0".join(map(str, values.array[at : at + _HASHED_AT_ONCE].tolist())) + "\0"
                key.update(text.encode(errors="backslashreplace"))
    if dataset.series is not None and not dataset.digest:
        for row in dataset.series:
            key.update(row.tobytes())
    return key.hexdigest()


FORMAT_VERSION = 1
MOST_EXPECTATIONS = 1000


class _Expectation(Settings):
    """Keys besides these two are the expectation's own arguments."""

    model_config = ConfigDict(extra="allow")

    type: str
    severity: Severity = "error"


class _File(Settings):
    format_version: int = FORMAT_VERSION
    expectations: tuple[_Expectation, ...] | None = Field(None, max_length=MOST_EXPECTATIONS)

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, values: Any) -> Any:
        """Before the keys are judged, since a later format may have others."""
        if isinstance(values, dict):
            require_format("It", values.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
        return values


def _read_checks(path: Path, dataset: Dataset) -> list[Expectation]:
    content = _File.from_yaml(path)
    checks = []
    for number, each in enumerate(content.expectations or (), start=1):
        arguments: dict[str, Any] = dict(each.model_extra or {})
        source = f"{path}, expectation {number}"
        columns = [arguments[key] for key in ("column", "column_A", "column_B") if key in arguments]
        if isinstance(listed := arguments.get("column_list"), list) and "table" not in each.type:
            columns += listed
        for name in map(str, columns):
            if name not in dataset.table and each.type != "expect_column_to_exist":
                hint = suggestion(name, map(str, dataset.table.columns))
                raise InputError(f"{source}: {dataset.name} has no column '{name}'. {hint}")
        rest = {key: value for key, value in arguments.items() if not key.startswith("column")}
        expected = f"{each.type}({', '.join(f'{key}={value}' for key, value in rest.items())})"
        subject = ", ".join(map(str, columns)) or "table"
        failure = Checked(subject, expected, each.severity, ())
        checks.append(Expectation(failure, each.type, arguments, source))
    return checks


# Arguments of every expectation that are ours to set. A row_condition is among them because its
# text would be evaluated by pandas, as code.
_RESERVED = (
    *("id", "meta", "batch_id", "result_format", "catch_exceptions", "rendered_content"),
    *("row_condition", "condition_parser", "windows", "severity"),
)


def validate(dataset: Dataset, frame: pd.DataFrame, checks: Sequence[Expectation]) -> list[Checked]:
    """Try the checks on `frame`, whose index is the position of each of the dataset's rows."""
    with _quiet():
        import great_expectations as gx
        from great_expectations.data_context.types import base

        config = base.DataContextConfig(
            store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            progress_bars=base.ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        )
        # Ephemeral, so that neither a gx/ folder nor cloud credentials are picked up.
        context = gx.get_context(project_config=config, mode="ephemeral")
        asset = context.data_sources.add_pandas("windfatigue").add_dataframe_asset("dataset")
        batch = asset.add_batch_definition_whole_dataframe("rows").get_batch({"dataframe": frame})
        expectations = [_expectation(check, number) for number, check in enumerate(checks)]
        detail = "SUMMARY" if any(check.source for check in checks) else "BASIC"
        results = batch.validate(
            gx.ExpectationSuite(name=dataset.schema.kind, expectations=expectations),
            result_format={"result_format": detail, "partial_unexpected_count": ROWS_NAMED},
        ).results
    by_number = {result.expectation_config.meta["check"]: result for result in results}
    return [
        replace(each.failure, messages=_messages(each, by_number[number], dataset))
        for number, each in enumerate(checks)
    ]


@contextmanager
def _quiet() -> Iterator[None]:
    # Some releases report their use to the makers unless told not to.
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logger = logging.getLogger("great_expectations")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


@cache
def _classes() -> dict[str, Any]:
    """The expectations that work on a frame, by their names in snake case."""
    from great_expectations import expectations

    return {
        re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower(): kind
        for name, kind in vars(expectations).items()
        if re.match("Expect(Column|Table|Compound|Multicolumn|Select)", name)
    }


def _expectation(check: Expectation, number: int) -> Any:
    if check.type not in _classes():
        hint = suggestion(check.type, _classes())
        raise InputError(f"{check.source}: there is no expectation '{check.type}'. {hint}")
    kind = _classes()[check.type]
    valid = [name for name in kind.__fields__ if name not in _RESERVED]
    if unknown := [key for key in check.arguments if key not in valid]:
        hint = suggestion(unknown[0], valid)
        raise InputError(f"{check.source}: {check.type} takes no '{unknown[0]}' here. {hint}")
    try:
        return kind(**check.arguments, meta={"check": number})
    except Exception as error:
        # Its validators raise several unrelated classes.
        raise InputError(f"{check.source}: {' '.join(str(error).split())}.") from None


def _messages(check: Expectation, result: Any, dataset: Dataset) -> tuple[str, ...]:
    if result.success:
        return ()
    failure = check.failure
    # Great Expectations records a failure to compute either at the top or for each metric.
    info = result.exception_info or {}
    entries = (each for each in (info, *info.values()) if hasattr(each, "get"))
    raised = next((each for each in entries if each.get("raised_exception")), None)
    if raised is not None and (cause := str(raised.get("exception_message")).strip().rstrip(".")):
        raise InputError(
            f"{check.source or dataset.name}: {check.type} cannot be applied to {failure.subject}: "
            f"{cause}. Check that its arguments suit the column."
        )
    if failure.messages:
        return tuple(failure.messages)
    details = result.result or {}
    fault = f"{failure.subject} fails {failure.expected}"
    if details.get("unexpected_count"):
        rows = np.array(details.get("partial_unexpected_index_list") or [], dtype=np.intp)
        fault += f" in {rows_in_words(dataset, rows, details['unexpected_count'])}"
    elif "observed_value" in details:
        fault += f": found {str(details['observed_value'])[:200]}"
    return (f"{fault}. Correct the data{f', or change {check.source}' if check.source else ''}.",)
