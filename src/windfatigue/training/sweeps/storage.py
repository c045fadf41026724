"""Where Optuna keeps its studies: a file in mlruns/, or a team's database."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from sqlite3 import Connection
from typing import Any

import optuna
from filelock import FileLock
from optuna.exceptions import StorageInternalError
from optuna.storages import RDBStorage
from sqlalchemy import event

from windfatigue.errors import InputError, redacted
from windfatigue.registry import failures, sqlite_files
from windfatigue.registry.local_store import SETUP_LOCK
from windfatigue.workspace import Workspace

STORAGE_VARIABLE = "WINDFATIGUE_OPTUNA_STORAGE"


def open_storage(workspace: Workspace, uri: str | None) -> RDBStorage:
    """The database that `uri` or the environment names, or else the workspace's own."""
    place = _place(workspace, uri)
    with explained(workspace, uri):
        return _open_file(place) if isinstance(place, Path) else _open_shared(place)


def explained(workspace: Workspace, uri: str | None) -> AbstractContextManager[None]:
    """Turns that storage's failures into one message."""
    return failures.explained(f"Optuna's storage at {_place(workspace, uri)}", StorageInternalError)


def _place(workspace: Workspace, uri: str | None) -> str | Path:
    return uri or os.environ.get(STORAGE_VARIABLE) or workspace.mlruns / "optuna.db"


def _open_file(path: Path) -> RDBStorage:
    path.parent.mkdir(exist_ok=True)
    waiting = {"connect_args": {"timeout": sqlite_files.BUSY_SECONDS}}
    with FileLock(path.parent / SETUP_LOCK):
        if not path.exists():
            sqlite_files.create(path, lambda uri: RDBStorage(uri).engine.dispose())
        storage = _unchecked(sqlite_files.sqlite_uri(path), engine_kwargs=waiting)
        if _is_older(storage, path):
            sqlite_files.migrate(path, _upgrade)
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
    raise failures.StoreError(redacted(f"Optuna's storage at {uri} cannot be opened. {remedy}"))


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
