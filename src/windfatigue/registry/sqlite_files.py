"""Creating and migrating a SQLite database, whole or not at all.

MLflow and Optuna build a schema in many steps, and one that is interrupted leaves a useless file.
So they work on another file, which takes the database's place when they are done.
"""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from sqlalchemy import make_url

from windfatigue.atomic import PARTIAL_PREFIX, atomic_file

logger = logging.getLogger(__name__)

# How long a write waits for that of another process.
BUSY_SECONDS = 60


def sqlite_uri(path: Path) -> str:
    # SQLAlchemy decodes %-escapes in the path from version 2.1 on.
    decodes = make_url("sqlite:///%25").database == "%"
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
