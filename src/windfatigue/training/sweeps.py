"""A sweep's Optuna study: how it is resumed, and running its trials.

A study's name ends in a hash of all that a trial's value depends on. So the same command continues
it, and a change of data, settings or space starts another.
"""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np
import optuna
import pandas as pd
import yaml
from optuna.exceptions import OptunaError
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from windfatigue import charts
from windfatigue.cluster import Cluster
from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.errors import InputError, is_full_disk, require_format, warn
from windfatigue.formats.tables import write_table
from windfatigue.models.family import ModelSettings
from windfatigue.progress import progress
from windfatigue.registry import store
from windfatigue.registry.tracking import Run, model_name
from windfatigue.settings import escaped
from windfatigue.training.config import Config, SearchSpace
from windfatigue.training.fitting import FitRequest, Score, Trial, run_trial
from windfatigue.training.leases import Lease
from windfatigue.training.plans import Plan
from windfatigue.training.recording import Origin, fingerprint, source_key
from windfatigue.training.sweep_storage import (
    open_storage,
    storage_explained,
    storage_place,
)
from windfatigue.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

# Of the attributes of a study and its trials.
FORMAT_VERSION = 1
_SPOKEN = {
    "fixed": "the data or the fixed settings",
    "space": "the search space",
    "objective": "the objective",
    "seed": "the seed",
    "transfer": "the transfer",
}


@contextmanager
def open_study(
    workspace: Workspace, plan: Plan, turbine: str, origin: Origin | None
) -> Iterator[tuple[optuna.Study, Lease]]:
    """Hold it against all other commands, and explain its storage's failures."""
    config = plan.config
    source = origin and [origin.data_hash, origin.version and origin.version.run_id]
    identity = {
        "fixed": source_key(plan),
        "space": fingerprint(config.sweep.model_dump(mode="json")["space"]),
        "objective": config.sweep.objective,
        "seed": str(config.seed),
        "transfer": fingerprint([config.transfer.method, source]),
    }
    name = f"{model_name(config.data.name, turbine)}.{config.model.family}-{fingerprint(identity)}"
    with ExitStack() as stack:
        stack.callback(optuna.logging.set_verbosity, optuna.logging.get_verbosity())
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        storage = open_storage(workspace, config.sweep.storage)
        stack.callback(storage.engine.dispose)
        stack.enter_context(storage_explained(storage_place(workspace, config.sweep.storage)))
        lease = stack.enter_context(Lease(storage.engine, name))
        _say_what_changed(storage, name, identity)
        study = optuna.create_study(
            storage=storage, study_name=name, direction="minimize", load_if_exists=True
        )
        stored = study.user_attrs.get("format_version", FORMAT_VERSION)
        require_format(f"The study {name}", stored, FORMAT_VERSION)
        study.set_user_attr("format_version", FORMAT_VERSION)
        study.set_user_attr("identity", identity)
        yield study, lease


def counted_trials(study: optuna.Study) -> list[FrozenTrial]:
    """Those that count towards `sweep.trials`: not one that was cut short, and then tried again."""
    return [
        trial
        for trial in study.get_trials(deepcopy=False)
        if trial.state in (TrialState.COMPLETE, TrialState.PRUNED)
        or (trial.state == TrialState.FAIL and "error" in trial.user_attrs)
    ]


def requeue_abandoned(study: optuna.Study) -> None:
    """For the lease's holder. A trial that was cut short has not been tried, so it goes first."""
    for trial in study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
        attributes = trial.user_attrs
        stopped = attributes.get("stopped") or "owner" not in attributes
        crashes = attributes.get("crashes", 0) + (not stopped)
        params = trial.params | trial.system_attrs.get("fixed_params", {})
        kept = {"crashes": crashes, "as_given": attributes.get("as_given", False)}
        study.enqueue_trial(params, kept)
        study.tell(trial.number, state=TrialState.FAIL)


def _say_what_changed(storage: RDBStorage, name: str, identity: dict[str, str]) -> None:
    names, subject = optuna.get_all_study_names(storage), name.rpartition("-")[0]
    earlier = [other for other in names if other.rpartition("-")[0] == subject]
    if name in names or not earlier:
        return
    old = optuna.load_study(study_name=earlier[-1], storage=storage).user_attrs.get("identity")
    if old:  # else it was interrupted before its first trial
        changed = [_SPOKEN[key] for key, value in identity.items() if old.get(key) != value]
        warn(f"Since the sweep {earlier[-1]}, {' and '.join(changed)} changed. A new one starts.")


# A trial that takes the process down this often is the cause, and is not tried again.
_CRASHES_TO_FAIL = 2
_FEWEST_FOR_IMPORTANCE = 3


class Sweep:
    """One command's part of a study. Its trials become runs nested under `run`."""

    def __init__(
        self, study: optuna.Study, lease: Lease, config: Config, request: FitRequest, run: Run
    ) -> None:
        self.study, self.config, self.request, self.run = study, config, request, run
        self.lease = lease
        self.settings = config.sweep
        self.space = SearchSpace(config.sweep.space, request.settings)
        self._underway: dict[int, tuple[optuna.Trial, Run]] = {}
        # Of the trials that have ended: the values by which others are pruned, and the objectives.
        self._earlier: list[dict[int, float]] = []
        self._values: list[float] = []

    def search(self, cluster: Cluster) -> ModelSettings:
        """Run the trials that the study lacks, and return the best settings."""
        study, name = self.study, self.study.study_name
        study.set_user_attr("open_run", self.run.id)
        self.run.log(tags={"sweep": name})
        wanted = self._take_up()
        try:
            with progress(f"Sweeping {name.rpartition('-')[0]}", wanted) as advance:
                for outcome in cluster.map(run_trial, self._ask(wanted), self.request):
                    if is_full_disk(outcome.error):  # no fault of the trial's settings
                        outcome.result()
                    self._tell(outcome.item.number, outcome.value or Score(), outcome.error)
                    advance(1, f"best {min(self._values):.4g}" if self._values else "")
        except BaseException as error:
            for trial, child in self._underway.values():
                child.end(error)
                with suppress(OptunaError):  # the first error is the one to show
                    trial.set_user_attr("stopped", True)
            with suppress(OptunaError, SQLAlchemyError), uninterrupted():
                self.lease.confirm()  # a lost lease is the cause of whatever else failed
                requeue_abandoned(study)
            raise
        done = counted_trials(study)
        if not self._values:
            cause = done[-1].user_attrs.get("error") if done else "none was run."
            raise InputError(
                f"No trial of {name} succeeded: {cause} Correct that, or raise sweep.trials."
            )
        best = self.space.settings(study.best_trial.params)
        self._log_summary(done, best)
        self.lease.confirm()
        study.set_user_attr("open_run", None)
        return best

    def _take_up(self) -> int:
        """Go on from what earlier commands left, and return how many trials are still wanted."""
        study = self.study
        requeue_abandoned(study)
        begun, done = len(study.get_trials(deepcopy=False)), counted_trials(study)
        if done:
            logger.info("Continuing %s after %d trials", study.study_name, len(done))
        if not begun:
            study.enqueue_trial(self.space.defaults(), {"as_given": True})
        # The same seed would draw the earlier trials again.
        seed = (self.request.seed + 7919 * begun) % 2**31
        study.sampler = (
            optuna.samplers.RandomSampler(seed)
            if self.settings.sampler == "random"
            else optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
        )
        self._earlier = [dict(trial.user_attrs.get("intermediate", ())) for trial in done]
        self._values = [trial.values[0] for trial in done if trial.state == TrialState.COMPLETE]
        return max(0, self.settings.trials - len(done))

    def _ask(self, wanted: int) -> Iterator[Trial]:
        deadline = time.monotonic() + 60 * (self.settings.max_minutes or math.inf)
        for count in range(wanted):
            if count and time.monotonic() > deadline:
                logger.info("The sweep's %g minutes are up.", self.settings.max_minutes)
                return
            if (trial := self._begin()) is not None:
                yield trial

    # Raised within SQLAlchemy, Ctrl-C can leave a database locked against the tidying up.
    @uninterrupted()
    def _begin(self) -> Trial | None:
        """The next trial, or None if it has failed before it could run."""
        self.lease.confirm()
        trial = self.study.ask()
        name = " ".join([f"trial {trial.number}", *self.config.varied])
        self._underway[trial.number] = trial, self.run.child(name)
        trial.set_user_attr("owner", store.this_process())
        self.space.suggest(trial, as_given=trial.user_attrs.get("as_given", False))
        try:
            if trial.user_attrs.get("crashes", 0) >= _CRASHES_TO_FAIL:
                raise InputError("It took the process down twice, as when memory runs out.")
            settings = self.space.settings(trial.params)
        except InputError as error:
            self._tell(trial.number, Score(), error)
            return None
        earlier = list(self._earlier) if self.settings.pruning else None
        return Trial(trial.number, settings, self.settings.objective, earlier)

    @uninterrupted()
    def _tell(self, number: int, score: Score, error: Exception | None) -> None:
        self.lease.confirm()
        trial, child = self._underway[number]
        state = TrialState.PRUNED if score.value is None else TrialState.COMPLETE
        if error is not None:
            state, cause = TrialState.FAIL, str(error) or type(error).__name__
            trial.set_user_attr("error", cause)
            warn(f"Trial {number} failed, and the sweep goes on: {cause}")
        if score.intermediate:
            # Each report is a commit, and TPE reads only the last of a pruned trial.
            trial.set_user_attr("intermediate", list(score.intermediate.items()))
            if state == TrialState.PRUNED:
                step = max(score.intermediate)
                trial.report(score.intermediate[step], step)
        self.study.tell(trial, score.value, state)
        self._earlier.append(score.intermediate)
        if score.value is not None:
            self._values.append(score.value)
        parts = {f"validation_{name}": value for name, value in score.parts.items()}
        child.log(
            {"model": self.space.values(trial.params)},
            {"objective": score.value, **parts, "fit_seconds": score.seconds},
            {"trial_state": state.name.lower()},
            score.curves,
        )
        child.end(error)
        del self._underway[number]

    def _log_summary(self, trials: list[FrozenTrial], best: ModelSettings) -> None:
        table = pd.DataFrame(
            {"trial": t.number, "state": t.state.name.lower(), "objective": t.value, **t.params}
            for t in trials
        )
        table["objective"] = table["objective"].astype(float).where(table["state"] == "complete")
        counts = {f"trials/{state}": n for state, n in table["state"].value_counts().items()}
        self.run.log(metrics={"objective": self.study.best_value, **counts})
        with self.run.artifacts() as folder:
            (folder / "best.yaml").write_text(_preset(self.config, best), encoding="utf-8")
            write_table(table, folder / "trials.csv")
            (folder / "plots").mkdir()
            figures = {"history": _history(table, self.config), "importance": _importance(trials)}
            for name, figure in figures.items():
                (folder / "plots" / f"sweep_{name}.png").write_bytes(charts.png(figure))


def _preset(config: Config, best: ModelSettings) -> str:
    """What `experiment=` takes, by its path or from conf/experiment/."""
    preset = {
        "defaults": [{"override /model": config.choices.get("model", best.family)}],
        "model": escaped(best.model_dump(mode="json")),
    }
    heading = f"# @package _global_\n# The best settings of a sweep on {config.data.name}.\n"
    return heading + yaml.safe_dump(preset, sort_keys=False, allow_unicode=True)


def _history(table: pd.DataFrame, config: Config) -> "Figure":
    title = f"{config.model.family} on {config.data.name}: {len(table)} trials"
    figure, (axes,) = charts.panels(title=title, size=(7, 3.6))
    complete = table[table["state"] == "complete"]
    axes.plot(complete["trial"], complete["objective"], "o", label="complete")
    lowest = table["objective"].cummin().ffill()
    axes.step(table["trial"], lowest, where="post", label="best so far")
    for state, marker, colour in (("pruned", "|", charts.GREY), ("fail", "x", "black")):
        if len(ended := table["trial"][table["state"] == state]):
            top, place = np.full(len(ended), 0.98), axes.get_xaxis_transform()
            label = "failed" if state == "fail" else state
            axes.plot(ended, top, marker, c=colour, transform=place, label=label)
    axes.margins(y=0.12)
    axes.set(xlabel="trial", ylabel=f"validation error ({config.sweep.objective})")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _importance(trials: list[FrozenTrial]) -> "Figure":
    """Pruned trials count too, ranked behind those that got further."""
    figure, (axes,) = charts.panels(title="How much each setting matters", size=(7, 3.6))
    tried = [trial for trial in trials if trial.state != TrialState.FAIL and trial.params]
    shares: dict[str, float] = {}
    if len(tried) >= _FEWEST_FOR_IMPORTANCE:
        ranked = optuna.create_study()
        ranked.add_trials(
            optuna.trial.create_trial(params=t.params, distributions=t.distributions, value=rank)
            for rank, t in enumerate(sorted(tried, key=_standing))
        )
        shares = optuna.importance.get_param_importances(ranked)
    if shares:
        axes.barh(list(shares)[::-1], list(shares.values())[::-1])
        axes.set_xlabel("share of the importance for a trial's rank")
    else:
        axes.text(0.5, 0.5, "Too few trials to tell", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
    return figure


def _standing(trial: FrozenTrial) -> tuple[float, float]:
    if trial.state == TrialState.COMPLETE:
        return -np.inf, trial.values[0]
    step = trial.last_step or 0
    return -step, trial.intermediate_values.get(step, np.inf)
