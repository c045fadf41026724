"""A workspace's own SQLite databases: made whole on first use, and kept usable when moved.

MLflow and Optuna build a schema in many steps, and one that is interrupted leaves a useless file.
So they work on another file, which takes the database's place when they are done.
"""

import json
import logging
import sqlite3
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from windfatigue.atomic import PARTIAL_PREFIX, atomic_file, write_text
from windfatigue.errors import InputError, require_format

logger = logging.getLogger(__name__)

# How long a write waits for that of another process.
BUSY_SECONDS = 60


def sqlite_uri(path: Path) -> str:
    # SQLAlchemy decodes %-escapes in the path from version 2.1 on.
    decodes = not version("sqlalchemy").startswith(("1.", "2.0."))
    return "sqlite:///" + (quote(path.as_posix(), safe="/:") if decodes else path.as_posix())


@contextmanager
def transaction(database: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(database, timeout=BUSY_SECONDS)) as connection, connection:
        yield connection


def revision_of(database: Path) -> str:
    """The revision of the schema, as Alembic records it for both libraries."""
    with transaction(database) as connection:
        return str(connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0])


def create(database: Path, build: Callable[[str], None]) -> None:
    """`build` makes the tables, given a URI."""
    with _scratch(database) as scratch:
        build(sqlite_uri(scratch))
        scratch.replace(database)


def migrate(database: Path, upgrade: Callable[[str], None]) -> None:
    """`upgrade` changes the schema, given a URI. The database as it was stays beside it."""
    backup = database.with_name(f"{database.name}.{revision_of(database)}.backup")
    logger.info("Upgrading %s for the installed release. %s keeps it as it was.", database, backup)
    with atomic_file(backup) as partial:
        _copy(database, partial)
    with _scratch(database) as scratch:
        _copy(backup, scratch)
        upgrade(sqlite_uri(scratch))
        # Into the same file and in one transaction, since other processes may have it open.
        _copy(scratch, database)


@contextmanager
def _scratch(database: Path) -> Iterator[Path]:
    """In a folder of its own, which takes SQLite's journal away with it."""
    with TemporaryDirectory(
        prefix=PARTIAL_PREFIX, dir=database.parent, ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder, database.name)


def _copy(source: Path, target: Path) -> None:
    with transaction(source) as reading, transaction(target) as writing:
        reading.backup(writing)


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
    marker = {"format_version": FORMAT_VERSION, "mlflow": version("mlflow")}
    if _read_marker(folder) == marker and database.exists() and not _former_root(database):
        return sqlite_uri(database)
    folder.mkdir(exist_ok=True)
    with FileLock(folder / SETUP_LOCK):
        if not database.exists():
            from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

            root = artifact_root(folder)
            create(database, lambda uri: SqlAlchemyStore(uri, root).engine.dispose())
        elif _read_marker(folder) != marker:
            _match_schema(database)
        if former := _former_root(database):
            _move_root(database, former)
        write_text(folder / _MARKER, json.dumps(marker) + "\n")
    return sqlite_uri(database)


def _read_marker(folder: Path) -> dict[str, Any] | None:
    """The store's format, and the release of MLflow that it was last checked against."""
    try:
        recorded = dict(json.loads((folder / _MARKER).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return None
    require_format(folder, recorded.get("format_version"), FORMAT_VERSION)
    return recorded


def artifact_root(folder: Path) -> str:
    return (folder / ARTIFACTS).as_uri()


def _match_schema(database: Path) -> None:
    """Left to itself, MLflow refuses an older schema, or changes it in place with no backup."""
    import mlflow
    from alembic.script import ScriptDirectory

    migrations = ScriptDirectory(str(Path(mlflow.__file__).parent / "store" / "db_migrations"))
    newest, *older = (step.revision for step in migrations.walk_revisions())
    found = revision_of(database)
    if found in older:
        migrate(database, _upgrade)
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
    with transaction(database) as connection:
        query = "SELECT max(artifact_location) FROM experiments WHERE experiment_id = 0"
        root = str(connection.execute(query).fetchone()[0]).removesuffix("/0")
    has_moved = root != artifact_root(database.parent)
    return root if root.endswith(f"/{ARTIFACTS}") and has_moved else None


def _move_root(database: Path, former: str) -> None:
    """MLflow stores absolute artifact paths, and has no call that changes them."""
    with transaction(database) as connection:
        for table, column in _ARTIFACT_COLUMNS.items():
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column}, 1, length(:old) + 1) = :old || '/'",
                {"old": former, "new": artifact_root(database.parent)},
            )
