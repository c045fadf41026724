"""One turbine's sweep: an Optuna study, its trials on a cluster, and their runs in MLflow."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Self

import optuna
from filelock import FileLock, Timeout
from optuna.trial import FrozenTrial, TrialState

from windfatigue.cluster import Cluster
from windfatigue.errors import InputError, require_format, warn
from windfatigue.models.family import ModelSettings
from windfatigue.progress import progress
from windfatigue.registry.locks import has_died, this_process
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.training.fitting import Order
from windfatigue.training.plans import Plan
from windfatigue.training.provenance import fingerprint
from windfatigue.training.recording import Origin, source_key
from windfatigue.training.sweeps.space import SearchSpace
from windfatigue.training.sweeps.storage import open_storage
from windfatigue.training.sweeps.summary import log_summary
from windfatigue.training.sweeps.trials import Score, Trial, run_trial
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
# A trial that takes the process down this often is the cause, and is not tried again.
_MOST_CRASHES = 2


class Sweep:
    """A context manager that holds the study against other processes of this workspace.

    The study's name ends in a hash of all that a trial's value depends on. So the same command
    continues it, and a change of data, settings or space starts another.
    """

    def __init__(
        self, workspace: Workspace, store: Store, plan: Plan, order: Order, origin: Origin | None
    ) -> None:
        self.workspace, self.store, self.plan, self.order = workspace, store, plan, order
        self.settings = settings = plan.config.sweep
        if settings.objective != "accuracy" and not any(
            c.is_del for c in plan.task.targets.values()
        ):
            raise InputError(f"sweep.objective={settings.objective} needs a DEL among the targets.")
        self.identity = {
            "the data or the fixed settings": source_key(plan),
            "the search space": fingerprint(settings.model_dump(mode="json")["space"]),
            "the objective": settings.objective,
            "the seed": order.seed,
            "the transfer": fingerprint([plan.config.transfer.method, origin and origin.key]),
        }
        self.subject = f"{plan.dataset.name}.{order.job.turbine}.{order.settings.family}"[:400]
        self.name = f"{self.subject}-{fingerprint(self.identity)}"
        self.space = SearchSpace(settings.space, order.settings)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.workspace.cache.mkdir(exist_ok=True)
        lock = FileLock(self.workspace.cache / f"sweep-{fingerprint(self.name)}.lock", timeout=0)
        try:
            self._stack.enter_context(lock)
        except Timeout:
            raise InputError(
                f"The sweep {self.name} is running already. Wait for it; for more speed, stop it "
                "and start it again with sweep.workers=N."
            ) from None
        self.storage = open_storage(self.workspace, self.settings.storage)
        self._stack.callback(self.storage.engine.dispose)
        self._say_what_changed()
        self.study = optuna.create_study(
            storage=self.storage, study_name=self.name, direction="minimize", load_if_exists=True
        )
        stored = self.study.user_attrs.get("format_version", FORMAT_VERSION)
        require_format(f"The study {self.name}", stored, FORMAT_VERSION)
        self.study.set_user_attr("format_version", FORMAT_VERSION)
        self.study.set_user_attr("identity", self.identity)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def resumed_run(self) -> Run | None:
        """The run that an interrupted search left, now running again."""
        run_id = self.study.user_attrs.get("open_run")
        return Run.resume(self.store, run_id) if run_id else None

    def search(self, run: Run, cluster: Cluster) -> ModelSettings:
        """Run the trials that the study lacks, and return the best settings."""
        self.study.set_user_attr("open_run", run.id)
        run.log(tags={"study": self.name})
        self._requeue_abandoned()
        trials = self.study.get_trials(deepcopy=False)
        done = [trial for trial in trials if _counts(trial)]
        if done:
            logger.info("Continuing %s after %d trials", self.name, len(done))
        # The same seed would draw the earlier trials again.
        seed = (self.order.seed + 7919 * len(trials)) % 2**31
        random = self.settings.sampler == "random"
        self.study.sampler = (
            optuna.samplers.RandomSampler(seed)
            if random
            else optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
        )
        self.earlier = [trial.intermediate_values for trial in done]
        self.open: dict[int, tuple[optuna.Trial, Run]] = {}
        wanted = max(0, self.settings.trials - len(done))
        values = [trial.values[0] for trial in done if trial.state == TrialState.COMPLETE]
        try:
            with progress(f"Sweeping {self.subject}", wanted) as advance:
                asked = self._ask(run, wanted, first=not trials)
                for outcome in cluster.map(run_trial, asked, self.order):
                    value = self._tell(outcome.item.number, outcome.value or Score(), outcome.error)
                    values += [] if value is None else [value]
                    advance(1, f"best {min(values):.4g}" if values else "")
        except BaseException as error:
            for trial, child in self.open.values():
                trial.set_user_attr("stopped", True)
                child.end(error)
            raise
        done = [trial for trial in self.study.get_trials(deepcopy=False) if _counts(trial)]
        if not values:
            cause = done[-1].user_attrs.get("error") if done else "none was run"
            raise InputError(f"No trial of {self.name} succeeded: {cause}")
        best = self.space.settings(self.study.best_trial.params)
        log_summary(run, self.plan.config, self.study, done, best)
        self.study.set_user_attr("open_run", None)
        return best

    def _ask(self, run: Run, wanted: int, first: bool) -> Iterator[Trial]:
        if first:
            self.study.enqueue_trial(self.space.defaults(), {"as_given": True})
        started = time.monotonic()
        for count in range(wanted):
            if count and time.monotonic() - started > 60 * (self.settings.minutes or float("inf")):
                logger.info("The sweep's %g minutes are up.", self.settings.minutes)
                return
            trial = self.study.ask()
            trial.set_user_attr("owner", this_process())
            self.open[trial.number] = trial, run.child(f"trial {trial.number}")
            self.space.suggest(trial, as_given=trial.user_attrs.get("as_given", False))
            try:
                if trial.user_attrs.get("crashes", 0) >= _MOST_CRASHES:
                    raise InputError("It took the process down twice, as when memory runs out.")
                settings = self.space.settings(trial.params)
            except InputError as error:
                self._tell(trial.number, Score(), error)
                continue
            earlier = list(self.earlier) if self.settings.pruning else None
            comparable = settings.target_transform == self.order.settings.target_transform
            yield Trial(trial.number, settings, self.settings.objective, earlier, comparable)

    def _tell(self, number: int, score: Score, error: Exception | None) -> float | None:
        trial, child = self.open[number]
        state = TrialState.PRUNED if score.value is None else TrialState.COMPLETE
        if error is not None:
            state = TrialState.FAIL
            trial.set_user_attr("error", str(error) or type(error).__name__)
            warn(f"Trial {trial.number} failed, and the sweep goes on: {error or type(error)}")
        for step, value in score.intermediate.items():
            trial.report(value, step)
        self.study.tell(trial, score.value, state)
        del self.open[trial.number]
        self.earlier.append(score.intermediate)
        parts = {f"validation_{name}": value for name, value in score.parts.items()}
        child.log(
            {"model": self.space.values(trial.params)},
            {"objective": score.value, **parts, "fit_seconds": score.seconds},
            {"trial_state": state.name.lower()},
            score.curves,
        )
        child.end(error)
        return score.value

    def _requeue_abandoned(self) -> None:
        """A trial whose process died has not been tried, so it goes first and does not count."""
        for trial in self.study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
            attributes = trial.user_attrs
            stopped = attributes.get("stopped") or "owner" not in attributes
            if not stopped and not has_died(attributes["owner"]):
                continue
            crashes = attributes.get("crashes", 0) + (not stopped)
            params = trial.params | trial.system_attrs.get("fixed_params", {})
            kept = {"crashes": crashes, "as_given": attributes.get("as_given", False)}
            self.study.enqueue_trial(params, kept)
            self.study.tell(trial.number, state=TrialState.FAIL)

    def _say_what_changed(self) -> None:
        names = optuna.get_all_study_names(self.storage)
        earlier = [name for name in names if name.rpartition("-")[0] == self.subject]
        if self.name in names or not earlier:
            return
        old = optuna.load_study(study_name=earlier[-1], storage=self.storage).user_attrs
        changed = [k for k, v in self.identity.items() if old.get("identity", {}).get(k) != v]
        warn(f"Since the sweep {earlier[-1]}, {' and '.join(changed)} changed. A new one starts.")


def _counts(trial: FrozenTrial) -> bool:
    return trial.state in (TrialState.COMPLETE, TrialState.PRUNED) or (
        trial.state == TrialState.FAIL and "error" in trial.user_attrs
    )
