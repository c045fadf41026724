"""Running a suite in Great Expectations, the only module that imports it."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.report import Outcome
from windfatigue.datasets.quality.suite import CASES, Check, Suite
from windfatigue.errors import InputError, suggestion

_MOST_NAMED = 8
# Arguments that every expectation has, and that are no use to suggest.
_GENERIC = ("id", "meta", "batch_id", "result_format", "catch_exceptions", "rendered_content")


def validate(suite: Suite) -> list[Outcome]:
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
        batch = asset.add_batch_definition_whole_dataframe("rows").get_batch(
            {"dataframe": suite.frame()}
        )
        expectations = [_expectation(check, number) for number, check in enumerate(suite.checks)]
        results = batch.validate(
            gx.ExpectationSuite(name=suite.dataset.schema.kind, expectations=expectations),
            result_format={"result_format": "SUMMARY", "partial_unexpected_count": _MOST_NAMED},
        ).results
    by_number = {result.expectation_config.meta["check"]: result for result in results}
    return [
        _outcome(check, by_number[number], suite.dataset)
        for number, check in enumerate(suite.checks)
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


def _expectation(check: Check, number: int) -> Any:
    from great_expectations import expectations

    names = {
        re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower(): name
        for name in dir(expectations)
        if name.startswith(
            ("ExpectColumn", "ExpectTable", "ExpectCompound", "ExpectMulti", "ExpectSel")
        )
    }
    if check.type not in names:
        hint = suggestion(check.type, names)
        raise InputError(f"{check.source}: there is no expectation '{check.type}'. {hint}")
    kind = getattr(expectations, names[check.type])
    valid = [name for name in kind.__fields__ if name not in _GENERIC]
    for key in check.arguments:
        if key not in valid:
            raise InputError(
                f"{check.source}: {check.type} has no '{key}'. {suggestion(key, valid)}"
            )
    try:
        return kind(**check.arguments, meta={"check": number})
    except Exception as error:
        # Its validators raise several unrelated classes.
        raise InputError(f"{check.source}: {' '.join(str(error).split())}.") from None


def _outcome(check: Check, result: Any, dataset: Dataset) -> Outcome:
    if result.success:
        return Outcome(check.subject, check.expected, check.type, check.severity, ())
    details = result.result or {}
    if cause := _exception(result.exception_info or {}):
        raise InputError(
            f"{check.source or dataset.name}: {check.type} cannot be applied to {check.subject}: "
            f"{cause}. Check that its arguments suit the column."
        )
    messages = tuple(check.messages)
    if not messages and "unexpected_count" in details:
        positions = np.array(details.get("partial_unexpected_index_list") or [], dtype=np.intp)
        where, cases = _rows(dataset, positions, details["unexpected_count"])
        messages = (f"{check.fault} in {where}. {check.remedy.replace(CASES, cases)}",)
    elif not messages:
        observed = str(details.get("observed_value"))[:200]
        messages = (f"{check.fault}: found {observed}. {check.remedy}",)
    return Outcome(check.subject, check.expected, check.type, check.severity, messages)


def _exception(info: dict[str, Any]) -> str:
    """Great Expectations records a failure to compute either at the top or for each metric."""
    for entry in (info, *info.values()):
        if hasattr(entry, "get") and entry.get("raised_exception"):
            return str(entry.get("exception_message")).strip().rstrip(".")
    return ""


def _rows(dataset: Dataset, positions: np.ndarray, count: int) -> tuple[str, str]:
    """The failing rows in words, and their ids as a list to paste."""
    kind, table = dataset.schema.kind, dataset.table.iloc[positions]
    names = [str(name) for name in table.index]
    if kind == "table":
        names = [str(position) for position in positions]
    elif kind == "histories" and {"record", "time"} <= set(table):
        names = [
            f"{name} at {time}" for name, time in zip(table["record"], table["time"], strict=True)
        ]
    shown = names if kind in ("simulations", "table") else names[:3]
    text = ", ".join(shown) + (", …" if count > len(shown) else "")
    if kind == "simulations":
        return f"the case {text}" if count == 1 else f"{count:,} cases ({text})", ",".join(names)
    rows = "1 row" if count == 1 else f"{count:,} rows"
    return f"{rows} ({text}{'; counted from 0' if kind == 'table' else ''})", ",".join(names)
