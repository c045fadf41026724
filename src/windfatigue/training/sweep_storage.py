"""Opening the database of Optuna's studies, and creating or upgrading it."""

import os
import re
import time
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from sqlite3 import Connection

import optuna
from filelock import FileLock
from optuna.exceptions import StorageInternalError
from optuna.storages import RDBStorage
from sqlalchemy import event
from sqlalchemy.exc import IntegrityError, OperationalError, ProgrammingError

from windfatigue.errors import InputError, redacted
from windfatigue.registry import local_store, store
from windfatigue.workspace import Workspace

STORAGE_VARIABLE = "WINDFATIGUE_OPTUNA_STORAGE"
_unchecked = partial(RDBStorage, skip_compatibility_check=True, skip_table_creation=True)


def open_storage(workspace: Workspace, uri: str | None) -> RDBStorage:
    """The database that `uri` or the environment names, or else the workspace's own."""
    place = storage_place(workspace, uri)
    with storage_explained(place):
        if isinstance(place, Path):
            return _open_file(place)
        # Others may use it with another release, so its upgrade is left to its owner.
        try:
            # SQLAlchemy's default driver for PostgreSQL depends on its version.
            return _open_database(place.replace("postgresql://", "postgresql+psycopg2://", 1))
        except ImportError:
            remedy = "Install windfatigue's `postgres` extra, or that database's driver."
        except (RuntimeError, ValueError) as error:  # another schema: Optuna says what to type
            remedy = str(error).partition("\n")[0]
    raise store.StoreError(redacted(f"Optuna's storage at {place} cannot be opened. {remedy}"))


def storage_explained(place: str | Path) -> AbstractContextManager[None]:
    return store.explained(f"Optuna's storage at {place}", StorageInternalError)


def storage_place(workspace: Workspace, uri: str | None) -> str | Path:
    return uri or os.environ.get(STORAGE_VARIABLE) or workspace.mlruns / "optuna.db"


def _open_database(uri: str) -> RDBStorage:
    """Of two commands that find it empty, one fails to make the tables that the other makes."""
    for pause in (0.5, 2):
        try:
            return RDBStorage(uri)
        except (IntegrityError, OperationalError, ProgrammingError) as error:
            if not re.search("already exists|UNIQUE|deadlock", str(error)):
                raise
        time.sleep(pause)
    return RDBStorage(uri)


def _open_file(path: Path) -> RDBStorage:
    path.parent.mkdir(exist_ok=True)
    waiting = {"connect_args": {"timeout": local_store.BUSY_SECONDS}}
    with FileLock(path.parent / local_store.SETUP_LOCK):
        if not path.exists():
            local_store.create(path, lambda uri: RDBStorage(uri).engine.dispose())
        storage = _unchecked(local_store.sqlite_uri(path), engine_kwargs=waiting)
        if (found := storage.get_current_version()) not in storage.get_all_versions():
            storage.engine.dispose()
            raise InputError(
                f"{path} was written by a later Optuna than this one, {optuna.__version__}. "
                "Run `pip install --upgrade optuna`."
            )
        if found != storage.get_head_version():
            local_store.migrate(path, _upgrade)
    event.listen(storage.engine, "connect", _commit_quickly)
    storage.engine.dispose()  # of the connections that were made before
    return storage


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
