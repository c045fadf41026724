"""Opening MLflow, locking it, and explaining the failures of its databases and servers."""

import getpass
import hashlib
import logging
import os
import socket
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast
from urllib.parse import unquote, urlsplit
from uuid import uuid4

import psutil
from filelock import FileLock

from windfatigue.errors import InputError, is_full_disk, missing_package, redacted
from windfatigue.registry import MLFLOW_DEFAULTS, local_store
from windfatigue.registry.local_reader import LocalReader
from windfatigue.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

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
    "error code 403": "your login lacks a permission. Ask an administrator for EDIT on the "
    "dataset's experiment and models, or train under another data.name.",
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
FORBIDDEN = "PERMISSION_DENIED"


class StoreError(InputError):
    """A store failed or could not be reached, so the next run would fail too."""


def mlflow_errors() -> tuple[Any, ...]:
    """For an `except`. MLflow is imported on use, and has raised nothing before that."""
    return _loaded("mlflow.exceptions", "MlflowException")


def _database_errors() -> tuple[Any, ...]:
    return _loaded("sqlalchemy.exc", "SQLAlchemyError")


def _loaded(module: str, name: str) -> tuple[Any, ...]:
    return (found,) if (found := getattr(sys.modules.get(module), name, None)) else ()


@contextmanager
def explained(store: str, *wrappers: type[Exception]) -> Iterator[None]:
    """Raise a StoreError that names `store` for a database's errors, bare or wrapped."""
    try:
        yield
    except (*wrappers, *mlflow_errors(), *_database_errors(), sqlite3.Error) as error:
        raise StoreError(redacted(f"{store} failed: {_cause(error)}")) from None


@contextmanager
def reaching_artifacts() -> Iterator[None]:
    """MLflow imports a bucket's client on use, and lets that client's own errors through."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise StoreError(missing_package("MLflow's artifact store", error)) from None
    except Exception as error:
        if not any(type(e).__module__.startswith("boto") for e in (error, error.__context__)):
            raise
        said = " ".join(str(error).split()).rstrip(".")
        raise StoreError(
            f"MLflow's artifact store on S3 failed: {redacted(said)[:_SHOWN_CHARACTERS]}. Check "
            "the bucket, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and MLFLOW_S3_ENDPOINT_URL."
        ) from None


def is_unreachable(error: BaseException) -> bool:
    return any(words in str(error) for words in _NO_ANSWER)


def _cause(error: BaseException) -> str:
    if is_full_disk(error):
        return _FULL
    # Optuna blames the data for any failed commit, and only the error behind it says why.
    text = str(error.__cause__ if isinstance(error.__cause__, _database_errors()) else error)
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
    # The workspace's mlruns/, which holds the artifacts unless a server does.
    folder: Path | None = None
    # Whether the database is in that folder too.
    is_local: bool = False
    # Whether it is used for nothing but opening models.
    _opens_only: bool = False

    @classmethod
    def open(cls, workspace: Workspace | None = None) -> Self:
        for name, value in MLFLOW_DEFAULTS.items():
            os.environ.setdefault(name, value)
        uri = os.environ.get(TRACKING_VARIABLE, "")
        if uri.startswith(_SERVERS):
            return cls(uri)
        workspace = workspace or (Workspace.search() if uri else Workspace.find())
        folder = None if workspace is None else workspace.mlruns
        with _explained(uri or folder), _opening:
            is_local = folder is not None and (not uri or _lies_in(uri, folder))
            if folder is not None and is_local:
                uri = local_store.prepare(folder)
            else:
                _try_database(uri)
            return cls(uri, folder, is_local)

    @cached_property
    def client(self) -> "MlflowClient":
        if self._opens_only and self.folder is not None:
            whole = replace(self, _opens_only=False)
            reader = LocalReader(self.folder / local_store.DATABASE, lambda: whole.client)
            return cast("MlflowClient", reader)
        with self.explained(), _opening:
            from mlflow import MlflowClient

            return MlflowClient(self.uri, self.uri)

    def for_opening_models(self) -> Self:
        return replace(self, _opens_only=self.is_local)

    @property
    def is_served(self) -> bool:
        return self.uri.startswith(_SERVERS)

    @property
    def user(self) -> str:
        """The login that a server is given, or else the system's user."""
        from mlflow.utils.credentials import read_mlflow_creds

        if self.is_served and (name := urlsplit(self.uri).username):
            return unquote(name)
        if self.is_served and all(login := read_mlflow_creds()):
            return str(login.username)
        try:
            return getpass.getuser()
        except (KeyError, OSError):  # a container's user may have no name
            return "unknown"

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
    """As `suppress`, for MLflow's errors: those that have one of these codes, or else all."""
    try:
        yield
    except mlflow_errors() as error:
        if codes and error.error_code not in codes:
            raise


def _explained(place: object) -> AbstractContextManager[None]:
    return explained(f"MLflow at {place}")


def _lies_in(uri: str, folder: Path) -> bool:
    """Whether the URI names the workspace's own database, by whatever path."""
    if not uri.startswith("sqlite:"):
        return False
    import sqlalchemy

    named = Path(sqlalchemy.make_url(uri).database or "")
    return named.resolve() == (folder / local_store.DATABASE).resolve()


def _try_database(uri: str) -> None:
    """Fail at once, where MLflow would try again for well over a minute."""
    import sqlalchemy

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
def registry_lock(client: "MlflowClient") -> Iterator[None]:
    """Creating a registered model is MLflow's one call that only the first caller can win."""
    mark, start, told = f"{this_process()}\n{uuid4().hex}", time.monotonic(), False
    while True:
        with _attempt(client, LOCK_NAME, mark) as won:
            if won is not None:
                yield
                return
        waited = time.monotonic() - start
        if waited > _QUIET_SECONDS and not told:
            logger.info("Waiting for another command to release MLflow's model %s.", LOCK_NAME)
            told = True
        if waited > _ABANDONED_SECONDS and _is_hidden(client, LOCK_NAME):
            raise StoreError(
                f"Another user holds MLflow's model {LOCK_NAME}, and you may not read it to see "
                "if it is abandoned. Ask an administrator to delete it, or to let all users read."
            )
        time.sleep(_POLL_SECONDS)


@contextmanager
def _attempt(client: "MlflowClient", name: str, mark: str) -> Iterator[int | None]:
    """Yield the server's time in milliseconds if the lock is won, and else None.

    Only the holder of a second lock, named after an abandoned one, may delete that: a slow waiter
    would else delete what a quick one has since won. Where a login may not delete another user's
    model, the second lock serves in place of the first.
    """
    try:
        # MLflow looks up a name that is taken, and finds none if it was released meanwhile.
        with tolerating(TAKEN, "RESOURCE_DOES_NOT_EXIST"):
            client.create_registered_model(name, description=mark)
        # Read back, as the server's answer may have been lost, and MLflow's client asked again.
        holder, since = found = _holder(client, name)
        is_dead = has_died(holder.partition("\n")[0])
        if holder == mark:
            yield since
        elif since is None or not (is_dead or time.time() - since / 1000 > _ABANDONED_SECONDS):
            yield None
        else:
            digest = hashlib.sha256(f"{name} {found}".encode()).hexdigest()[:12]
            with _attempt(client, f"{LOCK_NAME}-{digest}", mark) as now:
                # By the server's clock, since this machine's may be ahead.
                is_over = now is not None and (is_dead or (now - since) / 1000 > _ABANDONED_SECONDS)
                stays = is_over and _holder(client, name) == found and not _deleted(client, name)
                yield now if stays else None
    finally:
        with tolerating():  # the next to wait finds it abandoned
            if _holder(client, name)[0] == mark:
                client.delete_registered_model(name)


def _holder(client: "MlflowClient", name: str) -> tuple[str, int | None]:
    """Its mark, and since when it holds the lock, if that is there and may be read."""
    with tolerating("RESOURCE_DOES_NOT_EXIST", FORBIDDEN):
        model = client.get_registered_model(name)
        return model.description or "", model.creation_timestamp
    return "", None


def _is_hidden(client: "MlflowClient", name: str) -> bool:
    try:
        client.get_registered_model(name)
    except mlflow_errors() as error:
        return bool(error.error_code == FORBIDDEN)
    return False


def _deleted(client: "MlflowClient", name: str) -> bool:
    with tolerating(FORBIDDEN):
        client.delete_registered_model(name)
        return True
    return False
