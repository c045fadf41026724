"""Opening MLflow, locking it, and explaining the failures of its databases and servers."""

import hashlib
import logging
import os
import socket
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

import psutil
import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from windfatigue.errors import InputError, is_full_disk, redacted
from windfatigue.registry import MLFLOW_DEFAULTS, local_store
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

_FULL = "the disk is full or failing. Free some space and run the command again."
_DAMAGED = "its database is damaged. Restore it from a backup, or move it away to start afresh."
_READ_ONLY = "its database cannot be written. Check the permissions of the file and its folder."
_NO_ANSWER = ("Max retries exceeded", "timeout exception")
# SQLite, PostgreSQL and the HTTP client tell these apart only by their words.
_CAUSES = {
    "disk I/O error": _FULL,
    "too many 5": "it answers with errors. See its log, and whether its disk is full.",
    **dict.fromkeys(_NO_ANSWER, "it does not answer. Start it, or correct its address."),
    "connection to server": "it refuses the connection. Start it, or correct its address or login.",
    "error code 401": "it refuses the login. Set MLFLOW_TRACKING_USERNAME and _PASSWORD.",
    "database is locked": "another program keeps its database locked. Close that, and try again.",
    "is not a database": _DAMAGED,
    "image is malformed": _DAMAGED,
    "readonly database": _READ_ONLY,
    "unable to open database": _READ_ONLY,
    "must be in the 'active' state": "a run or its experiment has been deleted there. Restore it, "
    "or run the command again.",
}
_SHOWN_CHARACTERS = 400
# MLflow has no such thing, or could not have one of that name.
MISSING = ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE")
TAKEN = "RESOURCE_ALREADY_EXISTS"


class StoreError(InputError):
    """A store failed or could not be reached, so the next run would fail too."""


@contextmanager
def explained(store: str, wrapper: type[Exception]) -> Iterator[None]:
    """Raise a StoreError that names `store` for a database's errors, bare or in `wrapper`."""
    try:
        yield
    except (wrapper, SQLAlchemyError, sqlite3.Error) as error:
        raise StoreError(redacted(f"{store} failed: {_cause(error)}")) from None


def is_unreachable(error: BaseException) -> bool:
    return any(words in str(error) for words in _NO_ANSWER)


def _cause(error: BaseException) -> str:
    if is_full_disk(error):
        return _FULL
    # Optuna blames the data for any failed commit, and only the error behind it says why.
    text = str(error.__cause__ if isinstance(error.__cause__, SQLAlchemyError) else error)
    said = text.partition("\n")[0]  # the lines after it quote the statement, with users' text
    known = next((cause for words, cause in _CAUSES.items() if words in said), None)
    return known or redacted(said)[:_SHOWN_CHARACTERS] or type(error).__name__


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
        for name, value in MLFLOW_DEFAULTS.items():
            os.environ.setdefault(name, value)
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
        return None if self.folder is None else local_store.artifact_root(self.folder)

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


@contextmanager
def tolerating(*codes: str) -> Iterator[None]:
    """As `suppress`, for MLflow's errors that have one of these codes."""
    try:
        yield
    except MlflowException as error:
        if error.error_code not in codes:
            raise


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


LOCK_NAME = "windfatigue-lock"
_ABANDONED_SECONDS = 600
_QUIET_SECONDS = 5
_POLL_SECONDS = 0.25


def this_process() -> str:
    """Machine, number and start time. The last tells it from a later process of that number."""
    process = psutil.Process()
    return f"{_this_machine()} {process.pid} {process.create_time():.0f}"


def _this_machine() -> str:
    """A hash, so that a store that is passed on names no host."""
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:12]


def has_died(owner: str) -> bool:
    """Whether that process is known to be gone, which only its own machine can tell."""
    machine, _, rest = owner.partition(" ")
    if machine != _this_machine():
        return False
    try:
        pid, started = rest.split()
        process = psutil.Process(int(pid))
        replaced = abs(process.create_time() - float(started)) > 2
        return bool(replaced or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except (psutil.AccessDenied, ValueError):
        return False


@contextmanager
def registry_lock(client: MlflowClient) -> Iterator[None]:
    """Creating a registered model is MLflow's one call that only the first caller can win."""
    mark = f"{this_process()}\n{uuid4().hex}"
    try:
        _acquire(client, mark)
        yield
    finally:
        with suppress(MlflowException):  # the next to wait finds it abandoned
            _release(client, mark)


def _acquire(client: MlflowClient, mark: str) -> None:
    holder, held_since, told = None, time.monotonic(), False
    while not _created(client, LOCK_NAME, mark):
        if holder != (found := _holder(client)):
            holder, held_since = found, time.monotonic()
        if holder == mark:  # the server's answer was lost, and MLflow's client asked again
            return
        waited = time.monotonic() - held_since
        if waited > _QUIET_SECONDS and not told:
            logger.info("Waiting for another command to release MLflow's model %s.", LOCK_NAME)
            told = True
        if holder is not None and (waited > _ABANDONED_SECONDS or has_died(holder.split("\n")[0])):
            _take_over(client, holder, turn=int(waited // _ABANDONED_SECONDS))
        time.sleep(_POLL_SECONDS)


def _created(client: MlflowClient, name: str, mark: str) -> bool:
    with tolerating(TAKEN):
        client.create_registered_model(name, description=mark)
        return True
    return False


def _holder(client: MlflowClient) -> str | None:
    with tolerating("RESOURCE_DOES_NOT_EXIST"):
        return str(client.get_registered_model(LOCK_NAME).description or "")
    return None


def _release(client: MlflowClient, mark: str) -> None:
    if _holder(client) == mark:
        client.delete_registered_model(LOCK_NAME)


def _take_over(client: MlflowClient, holder: str, turn: int) -> None:
    """One waiter at a time, or a slow one would release the lock that a quick one has since won.

    A waiter that dies here leaves its claim behind, which holds the others up until the next turn.
    """
    claim = f"{LOCK_NAME}-{hashlib.sha256(holder.encode()).hexdigest()[:12]}-{turn}"
    if _created(client, claim, this_process()):
        try:
            _release(client, holder)
        finally:
            client.delete_registered_model(claim)
