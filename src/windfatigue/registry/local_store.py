"""A workspace's own MLflow database: made on first use, and kept usable after a move or upgrade."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import mlflow
from filelock import FileLock

from windfatigue.atomic import write_text
from windfatigue.errors import InputError, require_format
from windfatigue.registry import sqlite_files

FORMAT_VERSION = 1
DATABASE = "mlflow.db"
ARTIFACTS = "artifacts"
# Held while a database in the folder is made or changed as a whole.
SETUP_LOCK = "store.lock"
_MARKER = "store.json"
_ARTIFACT_COLUMNS = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
}


def prepare(folder: Path) -> str:
    """The URI of the database in `folder`, ready for use. Nothing is written if it was ready."""
    database = folder / DATABASE
    marker = {"format_version": FORMAT_VERSION, "mlflow": mlflow.__version__}
    if _read_marker(folder) == marker and database.exists() and not _former_root(database):
        return sqlite_files.sqlite_uri(database)
    folder.mkdir(exist_ok=True)
    with FileLock(folder / SETUP_LOCK):
        if not database.exists():
            _create(database)
        elif _read_marker(folder) != marker:
            _match_schema(database)
        if former := _former_root(database):
            _move_root(database, former)
        write_text(folder / _MARKER, json.dumps(marker) + "\n")
    return sqlite_files.sqlite_uri(database)


def _read_marker(folder: Path) -> dict[str, Any] | None:
    """The store's format, and the release of MLflow that it was last checked against."""
    try:
        recorded = dict(json.loads((folder / _MARKER).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return None
    require_format(folder, recorded.get("format_version"), FORMAT_VERSION)
    return recorded


def _root(database: Path) -> str:
    return (database.parent / ARTIFACTS).as_uri()


def _create(database: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    root = _root(database)
    sqlite_files.create(database, lambda uri: SqlAlchemyStore(uri, root).engine.dispose())


def _match_schema(database: Path) -> None:
    """Left to itself, MLflow refuses an older schema, or changes it in place with no backup."""
    from alembic.script import ScriptDirectory

    migrations = ScriptDirectory(str(Path(mlflow.__file__).parent / "store" / "db_migrations"))
    newest, *older = (step.revision for step in migrations.walk_revisions())
    found = sqlite_files.revision_of(database)
    if found in older:
        sqlite_files.migrate(database, _upgrade)
    elif found != newest:
        raise InputError(
            f"{database} was written by a later MLflow than this one, {mlflow.__version__}. "
            "Run `pip install --upgrade mlflow`."
        )


def _upgrade(uri: str) -> None:
    from mlflow.exceptions import MlflowException

    command = [sys.executable, "-m", "mlflow", "db", "upgrade", uri]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        said = [line for line in done.stderr.splitlines() if "Error" in line] or ["no reason"]
        raise MlflowException(
            f"its database could not be upgraded, and is as it was ({said[-1][:200]}). "
            "Install the release of MLflow that wrote it."
        )


def _former_root(database: Path) -> str | None:
    """Where the artifacts were, if the folder has moved. MLflow's experiment 0 remembers it."""
    with sqlite_files.transaction(database) as connection:
        query = "SELECT max(artifact_location) FROM experiments WHERE experiment_id = 0"
        root = str(connection.execute(query).fetchone()[0]).removesuffix("/0")
    return root if root.endswith(f"/{ARTIFACTS}") and root != _root(database) else None


def _move_root(database: Path, former: str) -> None:
    """MLflow stores absolute artifact paths, and has no call that changes them."""
    with sqlite_files.transaction(database) as connection:
        for table, column in _ARTIFACT_COLUMNS.items():
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column}, 1, length(:old) + 1) = :old || '/'",
                {"old": former, "new": _root(database)},
            )
