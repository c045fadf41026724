"""The Optuna study of a sweep: which one a command continues, and what a crash left in it.

A study's name ends in a hash of all that a trial's value depends on. So the same command continues
it, and a change of data, settings or space starts another.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import optuna
from filelock import FileLock, Timeout
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState

from windfatigue.errors import InputError, require_format, warn
from windfatigue.registry.locks import has_died
from windfatigue.registry.names import model_name
from windfatigue.training.plans import Plan
from windfatigue.training.provenance import fingerprint
from windfatigue.training.recording import Origin, source_key
from windfatigue.training.sweeps.storage import explained, open_storage
from windfatigue.workspace import Workspace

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
) -> Iterator[optuna.Study]:
    """Hold it against the workspace's other processes, and explain its storage's failures."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    config = plan.config
    identity = {
        "fixed": source_key(plan),
        "space": fingerprint(config.sweep.model_dump(mode="json")["space"]),
        "objective": config.sweep.objective,
        "seed": str(config.seed),
        "transfer": fingerprint([config.transfer.method, origin and origin.key]),
    }
    name = f"{model_name(config.data.name, turbine)}.{config.model.family}-{fingerprint(identity)}"
    with ExitStack() as stack:
        _hold(workspace, name, stack)
        storage = open_storage(workspace, config.sweep.storage)
        stack.callback(storage.engine.dispose)
        stack.enter_context(explained(workspace, config.sweep.storage))
        _say_what_changed(storage, name, identity)
        study = optuna.create_study(
            storage=storage, study_name=name, direction="minimize", load_if_exists=True
        )
        stored = study.user_attrs.get("format_version", FORMAT_VERSION)
        require_format(f"The study {name}", stored, FORMAT_VERSION)
        study.set_user_attr("format_version", FORMAT_VERSION)
        study.set_user_attr("identity", identity)
        yield study


def counted_trials(study: optuna.Study) -> list[FrozenTrial]:
    """Those that count towards `sweep.trials`: not one that was cut short, and then tried again."""
    return [
        trial
        for trial in study.get_trials(deepcopy=False)
        if trial.state in (TrialState.COMPLETE, TrialState.PRUNED)
        or (trial.state == TrialState.FAIL and "error" in trial.user_attrs)
    ]


def requeue_abandoned(study: optuna.Study) -> None:
    """A trial whose process died has not been tried, so it goes first."""
    for trial in study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
        attributes = trial.user_attrs
        stopped = attributes.get("stopped") or "owner" not in attributes
        if not stopped and not has_died(attributes["owner"]):
            continue
        crashes = attributes.get("crashes", 0) + (not stopped)
        params = trial.params | trial.system_attrs.get("fixed_params", {})
        kept = {"crashes": crashes, "as_given": attributes.get("as_given", False)}
        study.enqueue_trial(params, kept)
        study.tell(trial.number, state=TrialState.FAIL)


def _hold(workspace: Workspace, name: str, stack: ExitStack) -> None:
    workspace.cache.mkdir(exist_ok=True)
    try:
        stack.enter_context(FileLock(workspace.cache / f"sweep-{fingerprint(name)}.lock", 0))
    except Timeout:
        raise InputError(
            f"The sweep {name} is running already. Wait for it; for more speed, stop it and "
            "start it again with sweep.workers=N."
        ) from None


def _say_what_changed(storage: RDBStorage, name: str, identity: dict[str, str]) -> None:
    names, subject = optuna.get_all_study_names(storage), name.rpartition("-")[0]
    earlier = [other for other in names if other.rpartition("-")[0] == subject]
    if name in names or not earlier:
        return
    old = optuna.load_study(study_name=earlier[-1], storage=storage).user_attrs.get("identity")
    if old:  # else it was interrupted before its first trial
        changed = [_SPOKEN[key] for key, value in identity.items() if old.get(key) != value]
        warn(f"Since the sweep {earlier[-1]}, {' and '.join(changed)} changed. A new one starts.")
