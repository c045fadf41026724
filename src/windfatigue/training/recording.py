"""What a run leaves in MLflow and tells its caller, and which code made it."""

import hashlib
import json
import platform
import subprocess
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import windfatigue
from windfatigue.atomic import write_text
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.faults import RULES
from windfatigue.datasets.storage import digest_of
from windfatigue.datasets.versioning import tracked_hash
from windfatigue.errors import InputError
from windfatigue.ingestion.selection import DataSettings
from windfatigue.prediction.metrics import Metrics, failure_note, overall
from windfatigue.registry import card, packaging
from windfatigue.registry.gate import Candidate, Verdict, judge
from windfatigue.registry.registration import (
    SOURCE_TAG,
    SPLITS,
    TEST_PREDICTIONS,
    fitted_in,
    register,
)
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run, key_name, model_name
from windfatigue.registry.versions import Version
from windfatigue.training.config import Config
from windfatigue.training.fitting import Fit
from windfatigue.training.plans import Job, Plan
from windfatigue.workspace import Workspace


@cache
def code_version() -> str:
    """The release and a hash of the source, which tells an edited copy from the release."""
    root = Path(windfatigue.__file__).parent
    # Only a wheel has the template, whose configuration each run records.
    files = {*root.rglob("*.py"), *root.rglob("*.yaml")} - {*root.glob("template/**/*")}
    sources = sorted(files, key=Path.as_posix)
    return f"{windfatigue.__version__}+{digest_of(sources)[:12]}"


def git_commit(folder: Path) -> str | None:
    """Of the workspace, with "-dirty" if tracked files have changed. None without a commit."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        answer = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    except OSError:
        return None
    return answer.stdout.decode(errors="replace").strip() or None


def fingerprint(value: Any) -> str:
    """A short hash of whatever JSON holds."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


# Paths among a run's artifacts.
CONFIG = "config.yaml"
SOURCE_DATA = "source_data.yaml"
METRICS = "metrics.json"
# These are in the name already, or do not tell one model of the same loads from another.
_NOT_IN_NAME = (
    *("model=", "data=", "cluster", "sweep.", "gate.", "run_name=", "tags="),
    *("data.path", "data.turbines", "data.targets", "data.wohler", "data.neq"),
)


@dataclass(frozen=True)
class Origin:
    """Where a transfer started from."""

    dataset: str
    data_hash: str | None = None
    version: Version | None = None
    # How its rows were read, if they were.
    data: DataSettings | None = None


def run_name(plan: Plan, turbine: str) -> str:
    """Such as "tcn wake transfer=head seed=1", with the turbine where there are several.

    What differs within a multirun comes first, where a narrow column still shows it.
    """
    config = plan.config
    data = f"{config.data.name}.{turbine}" if len(plan.dataset.turbines) > 1 else config.data.name
    model = config.choices.get("model", config.model.family)
    if config.run_name:
        start, words = [config.run_name, *[turbine] * (len(plan.turbines) > 1)], config.varied
        said = [f"run_name={config.run_name}"]
    else:
        changes = (word for word in config.overrides if not word.startswith(_NOT_IN_NAME))
        start, words = [model, data], (*config.varied, *(w for w in changes if len(w) <= 40))
        said = [f"model={model}", f"data={config.data.name}"]
    rest = (word.removeprefix("model.") for word in dict.fromkeys(words) if word not in said)
    return " ".join([*start, *rest])


def start_run(
    store: Store, workspace: Workspace, plan: Plan, turbine: str, parent: Run | None
) -> Run:
    """Runs on one dataset share an experiment, where the UI sets them side by side."""
    config = plan.config
    name = run_name(plan, turbine)
    tags = {
        "dataset": config.data.name,
        "turbine": turbine,
        "family": config.model.family,
        "simulated": str(plan.dataset.schema.simulated).lower(),
        "tags": ",".join(config.tags),
        "data_hash": plan.dataset.digest,
        "data_version": tracked_hash(workspace.root),
        "code_version": code_version(),
        "mlflow.source.name": " ".join(["train", *config.overrides]),
        "mlflow.source.type": "LOCAL",
        "mlflow.source.git.commit": git_commit(workspace.root),
    }
    known = {key: value for key, value in tags.items() if value}
    run = parent.child(name, known) if parent else Run.start(store, config.data.name, name, known)
    run.log_dataset(config.data.name, plan.dataset.digest, config.data.path)
    return run


def log_config(run: Run, config: Config, origin: Origin | None) -> None:
    """Before the fit, so that a failed run has it too."""
    params = config.recorded()
    choices, _ = params.pop("choices"), params.pop("overrides")
    params["data"].pop("reading")
    params.get("sweep", {}).pop("space", None)
    left_out = ("gate", "cluster", "run_name", "tags")
    run.log({key: value for key, value in params.items() if key not in left_out})
    tags = {}
    if origin is not None:
        tags = {"source_dataset": origin.dataset, "source_data_hash": origin.data_hash}
        if origin.version is not None:
            tags |= {SOURCE_TAG: str(origin.version), "source_run_id": origin.version.run_id}
    run.log(choices, tags={key: value for key, value in tags.items() if value})
    with run.artifacts() as folder:
        (folder / CONFIG).write_text(config.to_yaml(), encoding="utf-8")
        if origin is not None and origin.data is not None:
            text = yaml.safe_dump(origin.data.model_dump(mode="json"), allow_unicode=True)
            (folder / SOURCE_DATA).write_text(text, encoding="utf-8")


def log_fit(run: Run, plan: Plan, job: Job, fit: Fit, warnings: list[str]) -> None:
    final = job.final
    counts = {f"removed/{key_name(rule)}": n for rule, n in final.screening.counts.items()}
    counts |= {"rows/fitted": int(final.fitted.sum()), "rows/test": len(fit.tested)}
    # `r2` is the mean over the targets, and `r2/TwrBsMyt_del` one target's.
    each = {
        f"{name}/{key_name(target)}": value
        for target, values in fit.metrics.items()
        for name, value in values.items()
    }
    run.log(
        metrics={**overall(fit.metrics), **each, **counts, "fit_seconds": fit.seconds},
        tags={"warnings": "\n".join(warnings)} if warnings else {},
    )
    with run.artifacts() as folder:
        (folder / METRICS).write_text(json.dumps(fit.metrics, indent=1), encoding="utf-8")
        # Of the rows as they were read, from which `reproduce` tells which have changed.
        read = plan.data.dataset.of_turbine(job.turbine)
        checksums = pd.DataFrame({"id": read.table.index, "checksum": read.checksums()})
        splits = checksums.merge(final.table, how="left", on="id")
        splits = splits.fillna({"split": "unused", "fold": -1, "reason": ""}).astype({"fold": int})
        splits.to_parquet(folder / SPLITS, compression="zstd")
        fit.with_truth.to_parquet(folder / TEST_PREDICTIONS)
        if fit.plots:
            (folder / "plots").mkdir()
            (folder / "data_check.html").write_text(plan.check.html, encoding="utf-8")
        for name, content in fit.plots.items():
            (folder / "plots" / name).write_bytes(content)


def source_key(plan: Plan) -> str:
    """The same for runs whose models could stand in for each other as a transfer's source."""
    config = plan.config.recorded()
    parts = [config[key] for key in ("model", "split", "filter", "neighbours")]
    selection = [config["data"][key] for key in ("size", "window", "exclude", "combine_seeds")]
    # The digest is of the files' bytes, which another unit or time zone reads as other numbers.
    reading = plan.data.reading.model_dump(mode="json", exclude_defaults=True)
    task = plan.task.identity()
    # These two are left out where there are none, so that the keys of format 1 still match.
    turbine = [plan.dataset.schema.turbine.model_dump_json()] if plan.dataset.schema.turbine else []
    limits = [plan.config.trainer.limits] if plan.config.trainer.limits else []
    return fingerprint([plan.dataset.digest, reading, task, parts, selection, *turbine, *limits])


def register_fit(
    run: Run, plan: Plan, job: Job, fit: Fit, origin: Origin | None, gate: bool
) -> tuple[Version, Verdict]:
    """Store the model and its card, register it, and end the run."""
    config, final = plan.config, job.final
    content = _card(run, plan, job, fit, origin)
    with run.artifacts() as folder:
        packaging.write_model(fit.predictor, fit.tested, folder)
        content.write(folder)
    out_of_fold = fit.with_truth if job.folds else None
    challenger = Candidate("the new version", fit.predictor, fitted_in(final.table), out_of_fold)

    def test_rows(filtered: bool) -> Dataset:
        sound = ~pd.Series(final.screening.reasons).isin(RULES[1:]).to_numpy()
        held = final.held | bool(job.folds)
        return final.rows.take(held & (final.screening.keep if filtered else sound))

    def against(champion: Candidate) -> Verdict:
        return judge(challenger, champion, test_rows, plan.dataset, config.gate)

    means = overall(fit.metrics)
    tags = {name: f"{means[name]:.4f}" for name in means.keys() & {"r2", "abs_damage_error"}}
    tags |= {"family": config.model.family, "source_key": source_key(plan)}
    tags |= {"simulated": str(plan.dataset.schema.simulated).lower()}
    text, caution = content.as_markdown(), failure_note(fit.metrics)
    judging = against if gate else None
    return register(run, config.data.name, job.turbine, tags, text, judging, caution)


def _card(run: Run, plan: Plan, job: Job, fit: Fit, origin: Origin | None) -> card.Card:
    config, tags, states = plan.config, run.logged()[1], fit.predictor.preparation.states
    data = card.DataFacts(
        name=config.data.name,
        turbine=job.turbine,
        simulated=plan.dataset.schema.simulated,
        fitted_rows=int(job.final.fitted.sum()),
        test_rows=len(fit.tested),
        split=config.split.method,
        filter=config.filter.method,
        removed=job.final.screening.counts,
    )
    libraries = {"python": platform.python_version(), **packaging.library_versions()}
    lineage = card.Lineage(
        run=run.id,
        command=tags.get("mlflow.source.name"),
        data_hash=plan.dataset.digest,
        data_version=tags.get("data_version"),
        code_version=code_version(),
        git_commit=tags.get("mlflow.source.git.commit"),
        transferred_from=str(origin.version or f"the rows of {origin.dataset}") if origin else None,
        source_run=origin.version.run_id if origin and origin.version else None,
        libraries=", ".join(f"{name} {v}" for name, v in libraries.items()),
    )
    return card.Card(
        format_version=card.FORMAT_VERSION,
        data=data,
        model=card.ModelFacts.of(fit.predictor),
        operating_states=states.fitted if states else None,
        metrics=fit.metrics,
        lineage=lineage,
    )


@dataclass(frozen=True, repr=False)
class RunSummary:
    """What `train` returns for each run, and an entry of the file that `result=` names."""

    run_id: str
    model: str
    version: int | None
    champion: bool
    # By target and then by name, on the test rows.
    metrics: Metrics

    def __repr__(self) -> str:
        r2 = overall(self.metrics).get("r2")
        traits = ["champion"] * self.champion + ([] if r2 is None else [f"mean R² {r2:.3f}"])
        return f"<{', '.join([f'{self.model}@{self.version}', *traits, f'run {self.run_id}'])}>"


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
    def is_pending(self) -> bool:
        return self.fit is None and self.error is None

    @property
    def model(self) -> str:
        return model_name(self.plan.config.data.name, self.turbine)

    @property
    def label(self) -> str:
        return run_name(self.plan, self.turbine)

    def summary(self) -> RunSummary:
        assert self.run is not None and self.fit is not None
        number = self.version.number if self.version else None
        champion = bool(self.verdict and self.verdict.wins)
        return RunSummary(self.run.id, self.model, number, champion, self.fit.metrics)


def check_result_file(configs: Sequence[Config]) -> None:
    for path in {Path(config.result) for config in configs if config.result}:
        if path.is_dir():
            raise InputError(f"result={path} is a folder. Name a file to write.")
        path.parent.mkdir(parents=True, exist_ok=True)


def write_results(results: Sequence[Result]) -> None:
    """The file that `result=` names. Runs that failed are under "failed", if any did."""
    for path in {result.plan.config.result for result in results} - {None}:
        own = [result for result in results if result.plan.config.result == path]
        content = {"runs": [asdict(each.summary()) for each in own if each.error is None]}
        if failed := [{"model": r.model, "error": str(r.error)} for r in own if r.error]:
            content["failed"] = failed
        write_text(Path(str(path)), json.dumps(content, indent=1) + "\n")


def raise_failures(results: Sequence[Result]) -> None:
    failed = [result for result in results if result.error is not None]
    for result in failed:
        if result.error is not None and not isinstance(result.error, InputError):
            raise result.error  # our own fault, for which the traceback is the best report
    if len(results) == 1 and failed:
        raise InputError(str(failed[0].error))
    if failed:
        causes = "".join(f"\n  {result.label}: {result.error}" for result in failed)
        raise InputError(f"{len(failed)} of {len(results)} runs failed:{causes}")
