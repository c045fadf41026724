"""Where Optuna keeps its studies: a file in mlruns/, or a team's database."""

import os

from filelock import FileLock
from optuna.storages import RDBStorage
from sqlalchemy.exc import SQLAlchemyError

from windfatigue.atomic import atomic_file
from windfatigue.errors import InputError, redacted
from windfatigue.registry.store import sqlite_uri
from windfatigue.workspace import Workspace

STORAGE_VARIABLE = "WINDFATIGUE_OPTUNA_STORAGE"


def open_storage(workspace: Workspace, uri: str | None) -> RDBStorage:
    uri = uri or os.environ.get(STORAGE_VARIABLE)
    try:
        if uri:
            # SQLAlchemy's default driver for PostgreSQL depends on its version.
            return RDBStorage(uri.replace("postgresql://", "postgresql+psycopg2://", 1))
        path = workspace.mlruns / "optuna.db"
        workspace.mlruns.mkdir(exist_ok=True)
        with FileLock(workspace.mlruns / "store.lock"):
            if not path.exists():
                with atomic_file(path) as partial:
                    RDBStorage(sqlite_uri(partial)).engine.dispose()
        return RDBStorage(sqlite_uri(path), engine_kwargs={"connect_args": {"timeout": 60}})
    except ImportError:
        remedy = "Install windfatigue's `postgres` extra, or that database's driver."
    except (SQLAlchemyError, RuntimeError, ValueError) as error:
        remedy = str(error).splitlines()[0]
    place = uri or str(workspace.mlruns / "optuna.db")
    raise InputError(redacted(f"Optuna's storage at {place} cannot be opened. {remedy}"))
