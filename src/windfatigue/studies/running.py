"""Running a study's variants under one parent run, analysing them, and reporting."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from windfatigue.atomic import write_text
from windfatigue.errors import InputError, redacted
from windfatigue.pages import page_path, render
from windfatigue.registry.card import markdown_text
from windfatigue.registry.tracking import Run, key_name
from windfatigue.studies import comparison, damage, derating, importance, other_rows
from windfatigue.studies.paired import PairedPredictions, Section
from windfatigue.studies.variants import Study, Variant, compose_variants, plan_variants
from windfatigue.training.recording import Result, check_result_file, code_version, write_results
from windfatigue.training.runner import Runner
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
PAGE, SUMMARY = "report.html", "study.json"


@dataclass(frozen=True)
class StudyFailure:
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


@dataclass(frozen=True)
class Report:
    name: str
    run_id: str
    variants: list[Variant]
    paired: PairedPredictions
    sections: dict[str, Section]
    failures: list[StudyFailure]
    # Turbines with loads that the study did not take.
    left_out: list[str]

    @property
    def findings(self) -> list[str]:
        return [text for section in self.sections.values() for text in section.findings]

    def page(self) -> str:
        paired, plan = self.paired, self.paired.baseline.plan
        results = [result for variant in self.variants for result in variant.results]
        return render(
            "study.html",
            title=paired.study.question,
            simulated=plan.dataset.schema.simulated,
            report=self,
            paired=paired,
            plan=plan,
            overrides=[[variant.name, " ".join(variant.overrides)] for variant in self.variants],
            warnings=list(dict.fromkeys(text for result in results for text in result.warnings)),
        )

    def summary(self) -> dict[str, object]:
        paired, told = self.paired, ("variant", "turbine", "analysis", "message")
        return {
            "format_version": FORMAT_VERSION,
            "study": self.name,
            "question": paired.study.question,
            "run_id": self.run_id,
            "dataset": paired.common.rows.name,
            "simulated": paired.common.rows.schema.simulated,
            "turbines": paired.turbines,
            "test_rows": len(paired.common.rows),
            "baseline": paired.baseline.name,
            "findings": self.findings,
            "notes": paired.caveats,
            "failed": [{key: getattr(each, key) for key in told} for each in self.failures],
            "variants": {
                variant.name: {
                    "overrides": variant.overrides,
                    "runs": {each.turbine: each.run.id for each in variant.results if each.run},
                }
                for variant in self.variants
            },
            "analyses": {name: at.numbers for name, at in self.sections.items() if at.numbers},
        }


_ANALYSES: dict[str, Callable[[PairedPredictions], Section]] = {
    "comparison": comparison.analyse,
    "errors": comparison.residuals,
    "importance": importance.analyse,
    "filtering": other_rows.filtering,
    "generalisation": other_rows.generalisation,
    "damage": damage.analyse,
    "derating": derating.analyse,
}


def run_study(
    workspace: Workspace, name: str, words: Sequence[str], output: Path | None = None
) -> tuple[Report, Path]:
    """The report, and where its page is. What fails is in the report, unless everything does."""
    study = Study.named(workspace, name)
    variants = compose_variants(workspace, study, words)
    dataset = variants[0].config.data.name
    check_result_file([variant.config for variant in variants])
    path = page_path(output or workspace.outputs / "studies", f"{name}-{dataset}")
    with Runner(workspace) as runner:
        left_out = plan_variants(runner, study, variants, words)
        _check(study, variants)
        tags = {"study": name, "dataset": dataset, "code_version": code_version()}
        tags |= {"mlflow.source.name": " ".join(["study", name, *words])}
        with runner.store.explained():
            parent = Run.start(runner.store, dataset, f"study {name}", tags)
        with parent.ending():
            failures = _run_variants(runner, parent, name, variants)
            paired = PairedPredictions(study, variants)
            sections: dict[str, Section] = {}
            for analysis in study.analyses:
                try:
                    sections[analysis] = _ANALYSES[analysis](paired)
                except Exception as error:  # it must not cost the fits their page
                    failures.append(StudyFailure(error, analysis=analysis))
            report = Report(name, parent.id, variants, paired, sections, failures, left_out)
            page = report.page()
            write_text(path, page)
            with runner.store.explained():
                _record(parent, report, page)
    return report, path


def _check(study: Study, variants: list[Variant]) -> None:
    plans = {variant.name: variant.plan for variant in variants if variant.plan}
    baseline = plans.get(study.baseline or "", next(iter(plans.values())))
    if baseline.dataset.schema.kind == "histories":
        raise InputError(
            f"A study compares rows of SCADA, simulations or tables, and {baseline.dataset.name} "
            "holds time histories. Compare its models with `windfatigue train -m`."
        )
    # Before any fit, these raise if their analysis cannot be made.
    for analysis in study.analyses:
        if analysis == "generalisation":
            other_rows.check_generalisation(baseline)
        elif analysis == "damage":
            damage.check(baseline)
        elif analysis == "derating":
            derating.check(study.derating, baseline)
    if study.as_is in plans:
        other_rows.check_generalisation(plans[study.as_is])
    if study.axis == "window" and not any(plan.task.series for plan in plans.values()):
        raise InputError(
            f"This study shortens the series, and its runs on {baseline.dataset.name} use none. "
            "Use simulations with features=wind, as in data=free features=wind."
        )


def _run_variants(
    runner: Runner, parent: Run, study: str, variants: list[Variant]
) -> list[StudyFailure]:
    """Give each variant its results, and return the failures."""
    plans = [variant.plan for variant in variants if variant.plan]
    count = sum(len(plan.turbines) for plan in plans)
    logger.info("The study %s has %d run%s to make.", study, count, "s" * (count > 1))
    results = iter(runner.run(plans, parent=parent, register=False))
    failures = []
    for variant in variants:
        if variant.plan is None:
            plan = replace(plans[0], config=variant.config)
            variant.results = [Result(plan, name, error=variant.error) for name in plan.turbines]
        else:
            variant.results = [next(results) for _ in variant.plan.turbines]
        for result in variant.results:
            if result.run is not None:
                with runner.store.explained():
                    result.run.log(tags={"study": study, "variant": variant.name})
            if result.error is not None and variant.error is None:
                failures.append(StudyFailure(result.error, variant.name, result.turbine))
        if variant.error is not None:
            failures.append(StudyFailure(variant.error, variant.name))
    everything = [result for variant in variants for result in variant.results]
    write_results(everything)
    if not any(result.fit for result in everything):
        raise failures[0].error
    return failures


def _record(parent: Run, report: Report, page: str) -> None:
    paired, metrics = report.paired, {}
    for each in paired.variants:
        metrics[f"r2/{key_name(each.name)}"] = paired.r2(each).value
        metrics[f"rmse_change/{key_name(each.name)}"] = paired.rmse_change(each).value
    tags = {
        "mlflow.note.content": "\n\n".join(map(markdown_text, report.findings)),
        "simulated": str(paired.common.rows.schema.simulated).lower(),
    }
    parent.log({"baseline": paired.baseline.name}, metrics, tags)
    with parent.artifacts() as folder:
        (folder / PAGE).write_text(page, encoding="utf-8")
        (folder / SUMMARY).write_text(json.dumps(report.summary(), indent=1), encoding="utf-8")
        definition = paired.study.model_dump_json(indent=1)
        (folder / "definition.json").write_text(definition, encoding="utf-8")
