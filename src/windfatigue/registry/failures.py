"""The failures of MLflow's and Optuna's databases and servers, each as one message."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.exc import SQLAlchemyError

from windfatigue.errors import InputError, is_full_disk, redacted

_FULL = "the disk is full or failing. Free some space and run the command again."
_SILENT = "it does not answer. Start it, or correct its address."
_DAMAGED = "its database is damaged. Restore it from a backup, or move it away to start afresh."
_READ_ONLY = "its database cannot be written. Check the permissions of the file and its folder."
_NO_ANSWER = ("Max retries exceeded", "timeout exception")
# SQLite, PostgreSQL and the HTTP client tell these apart only by their words.
_CAUSES = {
    "disk I/O error": _FULL,
    "too many 5": "it answers with errors. See its log, and whether its disk is full.",
    **dict.fromkeys(_NO_ANSWER, _SILENT),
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
