"""Opening MLflow: a workspace's own SQLite store, or the one that MLFLOW_TRACKING_URI names."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from windfatigue.errors import InputError, redacted
from windfatigue.workspace import Workspace

# MLflow's own patience with a server that is down lasts for minutes.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "60")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")

import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from windfatigue.registry import local_store
from windfatigue.registry.failures import explained
from windfatigue.registry.locks import registry_lock

TRACKING_VARIABLE = "MLFLOW_TRACKING_URI"
_SERVERS = ("http://", "https://")
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_opening = threading.Lock()


@dataclass(frozen=True)
class Store:
    uri: str
    client: MlflowClient
    # The workspace's mlruns/, which holds the artifacts unless a server does.
    folder: Path | None = None
    # Whether the database is in that folder too.
    is_local: bool = False

    @classmethod
    def open(cls, workspace: Workspace | None = None) -> Self:
        uri = os.environ.get(TRACKING_VARIABLE, "")
        if uri.startswith(_SERVERS):
            with _explained(uri):
                return cls(uri, MlflowClient(uri, uri))
        workspace = workspace or (Workspace.search() if uri else Workspace.find())
        folder = None if workspace is None else workspace.mlruns
        with _explained(uri or folder), _opening:
            is_local = folder is not None and (not uri or _lies_in(uri, folder))
            if folder is not None and is_local:
                uri = local_store.prepare(folder)
            else:
                _try_database(uri)
            return cls(uri, MlflowClient(uri, uri), folder, is_local)

    @property
    def is_served(self) -> bool:
        return self.uri.startswith(_SERVERS)

    @property
    def artifact_root(self) -> str | None:
        return None if self.folder is None else (self.folder / local_store.ARTIFACTS).as_uri()

    def lock(self) -> AbstractContextManager[Any]:
        """Held by one process at a time, among all that share this store, while aliases move."""
        if self.folder is not None and self.is_local:
            return FileLock(self.folder / "registry.lock")
        return registry_lock(self.client)

    def explained(self) -> AbstractContextManager[None]:
        """Turns MLflow's failures into one message."""
        return _explained(self.folder if self.is_local else self.uri)


def every_page(search: Callable[..., Any], *arguments: Any, **options: Any) -> Iterator[Any]:
    """All the results of one of MLflow's searches, which answer a page at a time."""
    token = None
    while True:
        page = search(*arguments, **options, page_token=token)
        yield from page
        if not (token := page.token):
            return


def is_missing(error: MlflowException) -> bool:
    """Whether MLflow has no such thing, or could not have one of that name."""
    return error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE")


def _explained(place: object) -> AbstractContextManager[None]:
    return explained(f"MLflow at {place}", MlflowException)


def _lies_in(uri: str, folder: Path) -> bool:
    """Whether the URI names the workspace's own database, by whatever path."""
    if not uri.startswith("sqlite:"):
        return False
    named = Path(sqlalchemy.make_url(uri).database or "")
    return named.resolve() == (folder / local_store.DATABASE).resolve()


def _try_database(uri: str) -> None:
    """Fail at once, where MLflow would try again for well over a minute."""
    if not uri.startswith(_DATABASES):
        raise InputError(
            f"{TRACKING_VARIABLE} is {redacted(uri)}, which is neither a server's http(s) address "
            "nor a database's URI. Correct it, or unset it to use the workspace's own store."
        )
    try:
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
    except ImportError as error:
        raise InputError(
            f"{TRACKING_VARIABLE} needs the database driver '{error.name}'. Install it."
        ) from None
