"""Running expectations in Great Expectations; the only module that imports it."""

import logging
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.suite import ROWS_NAMED, Checked, Expectation, rows_in_words
from windfatigue.errors import InputError, suggestion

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
        Checked(
            each.subject,
            each.expected,
            each.severity,
            _messages(each, by_number[number], dataset),
        )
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
    if cause := _exception(result.exception_info or {}):
        raise InputError(
            f"{check.source or dataset.name}: {check.type} cannot be applied to {check.subject}: "
            f"{cause}. Check that its arguments suit the column."
        )
    if check.messages:
        return tuple(check.messages)
    details = result.result or {}
    fault = f"{check.subject} fails {check.expected}"
    if details.get("unexpected_count"):
        rows = np.array(details.get("partial_unexpected_index_list") or [], dtype=np.intp)
        fault += f" in {rows_in_words(dataset, rows, details['unexpected_count'])}"
    elif "observed_value" in details:
        fault += f": found {str(details['observed_value'])[:200]}"
    return (f"{fault}. Correct the data{f', or change {check.source}' if check.source else ''}.",)


def _exception(info: dict[str, Any]) -> str:
    """Great Expectations records a failure to compute either at the top or for each metric."""
    for entry in (info, *info.values()):
        if hasattr(entry, "get") and entry.get("raised_exception"):
            return str(entry.get("exception_message")).strip().rstrip(".")
    return ""
