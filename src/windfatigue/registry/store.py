"""Opening MLflow: a workspace's own SQLite store, or the server that MLFLOW_TRACKING_URI names."""

import json
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from filelock import FileLock

from windfatigue.atomic import atomic_file, write_text
from windfatigue.errors import InputError, redacted, require_format
from windfatigue.workspace import Workspace

# MLflow's own patience with a server that is down lasts for minutes.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from windfatigue.registry.locks import registry_lock

FORMAT_VERSION = 1
TRACKING_VARIABLE = "MLFLOW_TRACKING_URI"
_opening = threading.Lock()


class RegistryError(InputError):
    """MLflow failed or could not be reached."""


@dataclass(frozen=True)
class Store:
    uri: str
    client: MlflowClient
    # Holds the database and the artifacts, unless a server does.
    folder: Path | None

    @classmethod
    def open(cls, workspace: Workspace | None = None) -> Self:
        uri = os.environ.get(TRACKING_VARIABLE)
        workspace = workspace or (Workspace.search() if uri else Workspace.find())
        served = bool(uri and uri.startswith(("http://", "https://", "databricks")))
        folder = None if served or workspace is None else workspace.mlruns
        with explained(uri or folder), _opening:
            if folder is not None and uri in (None, "", sqlite_uri(folder / "mlflow.db")):
                uri = _prepare(folder)
            assert uri is not None
            return cls(uri, MlflowClient(uri, os.environ.get("MLFLOW_REGISTRY_URI", uri)), folder)

    @property
    def artifact_root(self) -> str | None:
        return None if self.folder is None else (self.folder / "artifacts").as_uri()

    def lock(self) -> AbstractContextManager[Any]:
        """Held by one process at a time, among all that share this store, while aliases move."""
        if self.folder is not None and self.uri == sqlite_uri(self.folder / "mlflow.db"):
            return FileLock(self.folder / "registry.lock")
        return registry_lock(self.client)

    def explained(self) -> AbstractContextManager[None]:
        return explained(self.uri)


@contextmanager
def explained(place: object) -> Iterator[None]:
    """Turn MLflow's failures into one message."""
    try:
        yield
    except (MlflowException, sqlite3.Error) as error:
        cause = redacted(str(error).splitlines()[0])[:400]
        if "Max retries exceeded" in cause:
            cause = f"it does not answer. Start it, or correct {TRACKING_VARIABLE}."
        elif "disk is full" in cause or "disk I/O error" in cause:
            cause = "the disk is full or failing. Free some space and run the command again."
        raise RegistryError(f"MLflow at {redacted(str(place))} failed: {cause}") from None


def every_page(search: Callable[..., Any], *arguments: Any, **options: Any) -> Iterator[Any]:
    """All the results of one of MLflow's searches, which answer a page at a time."""
    token = None
    while True:
        page = search(*arguments, **options, page_token=token)
        yield from page
        if not (token := page.token):
            return


def sqlite_uri(path: Path) -> str:
    from sqlalchemy import make_url

    # SQLAlchemy decodes %-escapes in the path from version 2.1 on.
    decodes = make_url("sqlite:///%25").database == "%"
    return "sqlite:///" + (quote(path.as_posix(), safe="/:") if decodes else path.as_posix())


def _prepare(folder: Path) -> str:
    """Create the store if it is new, and re-root it if the workspace has moved."""
    database, marker = folder / "mlflow.db", folder / "store.json"
    current = {"format_version": FORMAT_VERSION, "artifact_root": (folder / "artifacts").as_uri()}
    if database.exists() and _read_marker(marker) == current:
        return sqlite_uri(database)
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "store.lock"):
        if not database.exists():
            _create(database, folder / "artifacts")
        elif (recorded := _read_marker(marker)) is not None:
            _move_root(database, recorded["artifact_root"], str(current["artifact_root"]))
        write_text(marker, json.dumps(current))
    return sqlite_uri(database)


def _read_marker(marker: Path) -> dict[str, Any] | None:
    try:
        recorded: dict[str, Any] = json.loads(marker.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    require_format(marker.parent, recorded.get("format_version"), FORMAT_VERSION)
    return recorded


def _create(database: Path, artifacts: Path) -> None:
    """Under another name at first, since an interrupted migration leaves a useless file."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with atomic_file(database) as partial:
        SqlAlchemyStore(sqlite_uri(partial), artifacts.as_uri()).engine.dispose()


def _move_root(database: Path, old: str, new: str) -> None:
    """MLflow stores absolute artifact paths, and has no call that changes them."""
    columns = {
        "experiments": "artifact_location",
        "runs": "artifact_uri",
        "logged_models": "artifact_location",
    }
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for table, column in columns.items():
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column}, 1, length(:old) + 1) = :old || '/'",
                {"old": old, "new": new},
            )
