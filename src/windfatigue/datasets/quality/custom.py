"""The expectations that a user adds in conf/expectations/<dataset>.yaml."""

from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ConfigDict, Field, model_validator

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.suite import Check, Severity
from windfatigue.errors import InputError, require_format, suggestion
from windfatigue.settings import Settings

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


def read_checks(path: Path, dataset: Dataset) -> list[Check]:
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
        checks.append(Check(subject, expected, each.type, arguments, each.severity, source=source))
    return checks


def plain_frame(dataset: Dataset) -> pd.DataFrame:
    """The table by position, in double precision, for which Great Expectations has fast paths."""
    table = dataset.table.reset_index(drop=True)
    return table.astype(dict.fromkeys(table.select_dtypes("float32"), "float64"))
