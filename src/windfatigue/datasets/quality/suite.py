"""A suite in the making: expectations, the frame that they judge, and what to say if one fails."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.task import Task

Severity = Literal["error", "warning"]
# Stands for the first failing cases in a remedy.
CASES = "{cases}"


@dataclass(frozen=True)
class Check:
    """One expectation. On failure it says `messages` or, without those, fault, rows and remedy."""

    subject: str
    expected: str
    type: str
    arguments: dict[str, Any]
    severity: Severity
    fault: str = ""
    remedy: str = ""
    messages: Sequence[str] = ()
    # The file and entry, for one that a user wrote.
    source: str = ""


@dataclass
class Suite:
    dataset: Dataset
    task: Task | None
    checks: list[Check] = field(default_factory=list)
    derived: dict[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        """The described columns that the table holds as numbers."""
        table = self.dataset.table
        present = (name for name in self.dataset.schema.columns if name in table)
        return [name for name in present if pd.api.types.is_numeric_dtype(table[name])]

    @property
    def targets(self) -> list[str]:
        return self.dataset.schema.dels if self.task is None else list(self.task.targets)

    def uses(self, *names: str) -> bool:
        """Without a task, the conditions and the DELs count as used."""
        inputs = self.task.required_inputs if self.task else self.dataset.schema.conditions
        return any(name in inputs or name in self.targets for name in names)

    def severity(self, *names: str) -> Severity:
        return "error" if self.uses(*names) else "warning"

    def derive(self, name: str, values: ArrayLike) -> str:
        """Add a column for expectations to judge, and give the name that it got."""
        key = f"windfatigue: {name}"
        self.derived[key] = np.asarray(values)
        return key

    def expect_none(
        self, subject: str, expected: str, severity: Severity, messages: Sequence[str]
    ) -> None:
        """Expect a search that Great Expectations cannot do itself to have found nothing."""
        found = np.zeros(len(self.dataset), np.int32)
        found[:1] = len(messages)
        key = self.derive(f"{subject}, {expected} ({severity})", found)
        arguments = {"column": key, "max_value": 0}
        type = "expect_column_max_to_be_between"
        self.checks.append(Check(subject, expected, type, arguments, severity, messages=messages))

    def frame(self) -> pd.DataFrame:
        """The table and the derived columns, indexed by position."""
        table = self.dataset.table.reset_index(drop=True)
        return pd.concat([table, pd.DataFrame(self.derived, copy=False)], axis=1)
