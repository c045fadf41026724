"""The verdict on a dataset, as messages and as a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from windfatigue import pages
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality.suite import Severity
from windfatigue.datasets.schema import TURBINE
from windfatigue.errors import InputError

_MOST_SHOWN = 10


@dataclass(frozen=True)
class Outcome:
    """An expectation that was tried; it held if there are no messages."""

    subject: str
    expected: str
    severity: Severity
    messages: Sequence[str]


@dataclass(frozen=True)
class CheckReport:
    dataset: str
    errors: list[str]
    warnings: list[str]
    html: str

    @classmethod
    def of(cls, dataset: Dataset, outcomes: Sequence[Outcome], library: str) -> Self:
        errors, warnings = (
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
            warnings=warnings,
            failed=[each for each in outcomes if each.messages],
            passed=[each for each in outcomes if not each.messages],
            library=library,
        )
        return cls(dataset.name, errors, warnings, html)

    def raise_errors(self) -> None:
        if len(self.errors) == 1:
            raise InputError(f"{self.dataset} failed its check. {self.errors[0]}")
        if self.errors:
            lines = [f"- {text}" for text in self.errors[:_MOST_SHOWN]]
            if len(self.errors) > _MOST_SHOWN:
                lines.append(f"- and {len(self.errors) - _MOST_SHOWN:,} more.")
            raise InputError("\n".join([f"{self.dataset} failed its check:", *lines]))
