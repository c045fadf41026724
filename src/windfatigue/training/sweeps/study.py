"""A sweep's Optuna study: where it is stored, and how it is resumed.

A study's name ends in a hash of all that a trial's value depends on. So the same command continues
it, and a change of data, settings or space starts another.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from sqlite3 import Connection
from typing import Any

import optuna
from filelock import FileLock, Timeout
from optuna.exceptions import StorageInternalError
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy import event

from windfatigue.errors import InputError, redacted, require_format, warn
from windfatigue.registry import local_store, store
from windfatigue.registry.tracking import model_name
from windfatigue.training.plans import Plan
from windfatigue.training.recording import Origin, fingerprint, source_key
from windfatigue.workspace import Workspace

STORAGE_VARIABLE = "WINDFATIGUE_OPTUNA_STORAGE"


def open_storage(workspace: Workspace, uri: str | None) -> RDBStorage:
    """The database that `uri` or the environment names, or else the workspace's own."""
    place = _place(workspace, uri)
    with explained(workspace, uri):
        return _open_file(place) if isinstance(place, Path) else _open_shared(place)


def explained(workspace: Workspace, uri: str | None) -> AbstractContextManager[None]:
    """Turns that storage's failures into one message."""
    return store.explained(f"Optuna's storage at {_place(workspace, uri)}", StorageInternalError)


def _place(workspace: Workspace, uri: str | None) -> str | Path:
    return uri or os.environ.get(STORAGE_VARIABLE) or workspace.mlruns / "optuna.db"


def _open_file(path: Path) -> RDBStorage:
    path.parent.mkdir(exist_ok=True)
    waiting = {"connect_args": {"timeout": local_store.BUSY_SECONDS}}
    with FileLock(path.parent / local_store.SETUP_LOCK):
        if not path.exists():
            local_store.create(path, lambda uri: RDBStorage(uri).engine.dispose())
        storage = _unchecked(local_store.sqlite_uri(path), engine_kwargs=waiting)
        if _is_older(storage, path):
            local_store.migrate(path, _upgrade)
    event.listen(storage.engine, "connect", _commit_quickly)
    storage.engine.dispose()  # of the connections that were made before
    return storage


def _open_shared(uri: str) -> RDBStorage:
    """Others may use it with another release, so its upgrade is left to its owner."""
    try:
        # SQLAlchemy's default driver for PostgreSQL depends on its version.
        return RDBStorage(uri.replace("postgresql://", "postgresql+psycopg2://", 1))
    except ImportError:
        remedy = "Install windfatigue's `postgres` extra, or that database's driver."
    except (RuntimeError, ValueError) as error:  # another schema: Optuna says what to type
        remedy = str(error).partition("\n")[0]
    raise store.StoreError(redacted(f"Optuna's storage at {uri} cannot be opened. {remedy}"))


def _unchecked(uri: str, engine_kwargs: dict[str, Any] | None = None) -> RDBStorage:
    return RDBStorage(uri, engine_kwargs, skip_compatibility_check=True, skip_table_creation=True)


def _is_older(storage: RDBStorage, path: Path) -> bool:
    found = storage.get_current_version()
    if found not in storage.get_all_versions():
        storage.engine.dispose()
        raise InputError(
            f"{path} was written by a later Optuna than this one, {optuna.__version__}. "
            "Run `pip install --upgrade optuna`."
        )
    return found != storage.get_head_version()


def _upgrade(uri: str) -> None:
    storage = _unchecked(uri)
    try:
        storage.upgrade()
    finally:
        storage.engine.dispose()


def _commit_quickly(connection: Connection, _: object) -> None:
    """Optuna commits a dozen times for each trial, and waiting for the disk is most of its cost.

    A write-ahead log would be quicker still, but does not work on a cluster's shared disk.
    """
    connection.execute("PRAGMA journal_mode = TRUNCATE")
    connection.execute("PRAGMA synchronous = NORMAL")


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
        stack.callback(optuna.logging.set_verbosity, optuna.logging.get_verbosity())
        optuna.logging.set_verbosity(optuna.logging.ERROR)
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
        if not stopped and not store.has_died(attributes["owner"]):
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
