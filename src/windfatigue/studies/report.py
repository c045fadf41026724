"""A finished study, as a page for people and a summary for programs."""

from dataclasses import dataclass
from typing import Any

from windfatigue import pages
from windfatigue.errors import redacted
from windfatigue.studies.evidence import Evidence
from windfatigue.studies.sections import Section
from windfatigue.studies.variants import Variant

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Failure:
    """Of an analysis, of a whole variant, or of a variant on one turbine."""

    error: Exception
    variant: str | None = None
    turbine: str | None = None
    analysis: str | None = None

    @property
    def subject(self) -> str:
        if self.analysis:
            return f"the analysis '{self.analysis}'"
        return f"'{self.variant}'" + (f" on {self.turbine}" if self.turbine else "")

    @property
    def message(self) -> str:
        return redacted(str(self.error) or type(self.error).__name__)

    def summary(self) -> dict[str, str | None]:
        return {key: getattr(self, key) for key in ("variant", "turbine", "analysis", "message")}


@dataclass(frozen=True)
class Report:
    name: str
    run_id: str
    variants: list[Variant]
    evidence: Evidence
    sections: dict[str, Section]
    failures: list[Failure]
    # Turbines with loads that the study did not take.
    left_out: list[str]

    @property
    def findings(self) -> list[str]:
        return [text for section in self.sections.values() for text in section.findings]

    def page(self) -> str:
        evidence, plan = self.evidence, self.evidence.baseline.plan
        results = [result for variant in self.variants for result in variant.results]
        return pages.render(
            "study.html",
            title=evidence.study.question,
            simulated=plan.dataset.schema.simulated,
            report=self,
            evidence=evidence,
            plan=plan,
            overrides=[[variant.name, " ".join(_overrides(variant))] for variant in self.variants],
            warnings=list(dict.fromkeys(text for result in results for text in result.warnings)),
        )

    def summary(self) -> dict[str, Any]:
        evidence = self.evidence
        return {
            "format_version": FORMAT_VERSION,
            "study": self.name,
            "question": evidence.study.question,
            "run_id": self.run_id,
            "dataset": evidence.common.rows.name,
            "simulated": evidence.common.rows.schema.simulated,
            "turbines": evidence.turbines,
            "test_rows": len(evidence.common.rows),
            "baseline": evidence.baseline.name,
            "findings": self.findings,
            "notes": evidence.caveats,
            "failed": [failure.summary() for failure in self.failures],
            "variants": {
                variant.name: {
                    "overrides": _overrides(variant),
                    "runs": {each.turbine: each.run.id for each in variant.results if each.run},
                }
                for variant in self.variants
            },
            "analyses": {
                name: part.numbers for name, part in self.sections.items() if part.numbers
            },
        }


def _overrides(variant: Variant) -> list[str]:
    return [redacted(word) for word in variant.config.overrides]
