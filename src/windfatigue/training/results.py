"""What became of each run."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from windfatigue.atomic import write_text
from windfatigue.errors import InputError
from windfatigue.registry.gate import Verdict
from windfatigue.registry.tracking import Run, model_name
from windfatigue.registry.versions import Version
from windfatigue.training.config import Config
from windfatigue.training.fitting import Fit
from windfatigue.training.plans import Job, Plan
from windfatigue.training.recording import Origin, run_name


@dataclass
class Result:
    """One turbine's run, filled in as it goes. It ends with a `fit` or an `error`."""

    plan: Plan
    turbine: str
    run: Run | None = None
    job: Job | None = None
    origin: Origin | None = None
    warnings: list[str] = field(default_factory=list)
    fit: Fit | None = None
    version: Version | None = None
    verdict: Verdict | None = None
    error: Exception | None = None

    @property
    def model(self) -> str:
        return model_name(self.plan.config.data.name, self.turbine)

    @property
    def label(self) -> str:
        return run_name(self.plan, self.turbine)

    def summary(self) -> dict[str, Any]:
        """An entry of the file that `result=` names."""
        assert self.run is not None and self.fit is not None
        return {
            "run_id": self.run.id,
            "model": self.model,
            "version": self.version.number if self.version else None,
            "champion": bool(self.verdict and self.verdict.wins),
            "metrics": self.fit.metrics,
        }


def check_result_file(configs: Sequence[Config]) -> None:
    for path in {Path(config.result) for config in configs if config.result}:
        if path.is_dir():
            raise InputError(f"result={path} is a folder. Name a file to write.")
        path.parent.mkdir(parents=True, exist_ok=True)


def write_results(results: Sequence[Result]) -> None:
    """The file that `result=` names. Runs that failed are under "failed", if any did."""
    for path in {result.plan.config.result for result in results} - {None}:
        own = [result for result in results if result.plan.config.result == path]
        content: dict[str, Any] = {"runs": [each.summary() for each in own if each.error is None]}
        if failed := [
            {"model": r.model, "error": str(r.error)} for r in own if r.error is not None
        ]:
            content["failed"] = failed
        write_text(Path(str(path)), json.dumps(content, indent=1) + "\n")
