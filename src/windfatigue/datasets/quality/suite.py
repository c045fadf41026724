"""A suite of expectations, the columns derived for them, and the messages of those that fail.

The built-in expectations are on aggregates, such as a column's maximum. Those on single values
copy the whole frame, each of them, which large tables cannot afford.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, RECORD, TIME, TURBINE, Task
from windfatigue.errors import listing
from windfatigue.formats.scratch import kept

Severity = Literal["error", "warning"]
ROWS_NAMED = 8
_CASES_NAMED = 50


@dataclass(frozen=True)
class Checked:
    """An expectation that was tried; it held if there are no messages."""

    subject: str
    expected: str
    severity: Severity
    messages: Sequence[str]


@dataclass(frozen=True)
class Expectation:
    """A `type` of Great Expectations with its arguments, and what to report if it fails."""

    failure: Checked
    type: str
    arguments: dict[str, Any]
    # The file and entry, for one that a user wrote.
    source: str = ""


@dataclass
class Suite:
    dataset: Dataset
    task: Task | None
    checks: list[Expectation] = field(default_factory=list)
    derived: dict[str, Any] = field(default_factory=dict)

    @property
    def targets(self) -> list[str]:
        return self.dataset.schema.dels if self.task is None else list(self.task.targets)

    @property
    def is_screened(self) -> bool:
        return self.dataset.schema.kind in ("scada", "table")

    def uses(self, *names: str) -> bool:
        """Without a task, the conditions and the DELs count as used."""
        inputs = self.task.required_inputs if self.task else self.dataset.schema.conditions
        return any(name in inputs or name in self.targets for name in names)

    def severity(self, used: bool) -> Severity:
        """Of faulty rows, which stop a run unless screening will leave them out."""
        return "error" if used and not self.is_screened else "warning"

    def remedy(self, used: bool, rows: ArrayLike = ()) -> str:
        if not used:
            if self.task is None:
                return "This matters only to a model that uses the column."
            return "No row is left out for it, as it involves a column that is not in use."
        if self.is_screened:
            return "Training leaves such rows out."
        if self.dataset.schema.kind == "histories":
            return "Correct the record, or leave it out."
        cases = self.dataset.table.index[np.asarray(rows, np.intp)]
        them = "it" if len(cases) == 1 else "them"
        return f"Rerun {them}, or leave {them} out with {exclusion(list(map(str, cases)))}."

    def complaint(self, fault: str, where: NDArray[np.bool_], used: bool) -> list[str]:
        """The message for the rows `where` this fault is, if there are any."""
        rows = np.flatnonzero(where)
        if not len(rows):
            return []
        return [f"{fault} in {rows_in_words(self.dataset, rows)}. {self.remedy(used, rows)}"]

    def derive(self, name: str, values: ArrayLike) -> str:
        """Add a column for expectations to judge, and give the name that it got."""
        key = f"windfatigue: {name}"
        self.derived[key] = kept(np.asarray(values))
        return key

    def expect(
        self,
        subject: str,
        expected: str,
        severity: Severity,
        messages: Sequence[str],
        aggregate: str,
        **arguments: Any,
    ) -> None:
        type = f"expect_column_{aggregate}_to_be_between"
        failure = Checked(subject, expected, severity, messages)
        self.checks.append(Expectation(failure, type, arguments))

    def expect_none(
        self, subject: str, expected: str, severity: Severity, messages: Sequence[str]
    ) -> None:
        """Expect a search that Great Expectations cannot do itself to have found nothing."""
        found = np.full(len(self.dataset), bool(messages), np.int8)
        key = self.derive(f"{subject}, {expected} ({severity})", found)
        self.expect(subject, expected, severity, messages, "max", column=key, max_value=0)


def exclusion(cases: Sequence[str]) -> str:
    """The override that leaves these cases out, with quotes where one would not stay as it is."""
    plain = re.compile(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z_][\w./-]*", re.ASCII)
    words = [case if plain.fullmatch(case) else repr(case) for case in cases[:_CASES_NAMED]]
    text = f"data.exclude=[{','.join(words)}{',…' if len(cases) > len(words) else ''}]"
    return f'"{text}"' if "'" in text else text


def rows_in_words(dataset: Dataset, rows: NDArray[np.intp], count: int | None = None) -> str:
    """Name the rows at these positions, which may be only the first of `count`."""
    kind, count = dataset.schema.kind, len(rows) if count is None else count
    first = rows[: ROWS_NAMED if kind in ("simulations", "table") else 3]
    names = [str(dataset.table.index[row]) for row in first]
    if kind == "table":
        names = [str(position) for position in rows[:ROWS_NAMED]]
    elif kind == "histories":
        records, times = (dataset.table[key].iloc[first] for key in (RECORD, TIME))
        names = [f"{record} at {time}" for record, time in zip(records, times, strict=True)]
    text = ", ".join(names) + (", …" if count > len(names) else "")
    if kind == "simulations":
        return f"the case {text}" if count == 1 else f"{count:,} cases ({text})"
    words = "1 row" if count == 1 else f"{count:,} rows"
    turbines = sorted(map(str, dataset.table[TURBINE].iloc[rows].unique()))
    if count == len(rows) > len(names) and turbines != [DEFAULT_TURBINE]:
        words += f" of {listing(turbines)}"
    return f"{words} ({text}{'; counted from 0' if kind == 'table' else ''})"
