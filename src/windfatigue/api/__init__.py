"""What the package exports: one function for each thing that a user does.

Each is decorated with `@public_call()`, which makes it a good guest in another program's process.
"""

import errno
import logging
import os
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from windfatigue import charts
from windfatigue.atomic import PARTIAL_PREFIX
from windfatigue.errors import InputError, InputWarning, is_full_disk, redacted
from windfatigue.progress import StderrHandler
from windfatigue.registry import MLFLOW_DEFAULTS

File = str | os.PathLike[str]

DEBUG_VARIABLE = "WINDFATIGUE_DEBUG"

_LIBRARIES = (
    *("mlflow", "alembic", "urllib3", "pytorch_lightning", "lightning", "torch", "optuna"),
    *("great_expectations", "distributed", "tornado", "dvc", "matplotlib"),
)
_NOT_ALLOWED = "Check its permissions and that no program has it open, or choose another place."
_REMEDIES = {
    errno.EACCES: _NOT_ALLOWED,
    errno.EPERM: _NOT_ALLOWED,
    errno.EROFS: "Choose another place.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.ENOENT: "Check the path.",
    errno.ENOTDIR: "Check the path.",
    errno.EISDIR: "Name a file.",
    errno.EEXIST: "A file has the name that a folder needs. Move it, or choose another place.",
}

_lock = threading.Lock()
_calls = 0
_undo = ExitStack()


@contextmanager
def public_call() -> Iterator[None]:
    """Show progress and InputWarning, hide the libraries' output, and raise InputError.

    Calls may nest, or overlap in threads. The last to end puts the process's settings back.
    """
    global _calls
    try:
        with _lock:
            _calls += 1
            if _calls == 1:
                for name in MLFLOW_DEFAULTS.keys() - os.environ.keys():
                    _undo.callback(os.environ.pop, name, None)
                _show_progress()
                _undo.enter_context(charts.style_restored())
                if not os.environ.get(DEBUG_VARIABLE):
                    _silence_libraries()
        yield
    except Exception as error:
        if isinstance(error, InputError) or (message := explanation(error)) is None:
            raise
        raise InputError(redacted(message)) from error
    finally:
        with _lock:
            _calls -= 1
            if not _calls:
                _undo.close()


def _show_progress() -> None:
    """A level or a handler that the caller has given our logger is respected."""
    logger = logging.getLogger("windfatigue")
    if not logger.level:
        logger.setLevel(logging.INFO)
        _undo.callback(logger.setLevel, logging.NOTSET)
    if not logger.handlers:
        logger.addHandler(handler := StderrHandler())
        _undo.callback(logger.removeHandler, handler)
        _undo.callback(setattr, logger, "propagate", logger.propagate)
        logger.propagate = False


def _silence_libraries() -> None:
    make_record = logging.getLogRecordFactory()

    # A library sets its loggers' levels on import, so a level set here would not last.
    def below_every_handler(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make_record(*arguments, **keywords)
        if str(record.name).startswith(_LIBRARIES):
            record.levelno = logging.NOTSET - 1
        return record

    logging.setLogRecordFactory(below_every_handler)
    _undo.callback(logging.setLogRecordFactory, make_record)
    _undo.enter_context(warnings.catch_warnings())
    # The caller's own filters still decide what becomes of an InputWarning.
    ours = [
        (action, text, InputWarning, module, line)
        for action, text, category, module, line in warnings.filters
        if issubclass(InputWarning, category)
    ]
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", InputWarning)
    warnings.filters = [*ours, *warnings.filters]


def explanation(error: BaseException) -> str | None:
    """The message for a failure that the user can mend. None for a fault of ours."""
    if isinstance(error, SystemExit):
        return None
    if is_full_disk(error):
        return f"{_place(error)}The disk is full. Free some space and run the command again."
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Give fewer files, turbines or workers at a time."
    if isinstance(error, OSError):
        remedy = _REMEDIES.get(error.errno or 0, "")
        return f"{_place(error)}{error.strerror or error}. {remedy}".rstrip()
    return None


def _place(error: BaseException) -> str:
    """The file that it names, or a copy's destination, by the name that it gets once whole."""
    name = getattr(error, "filename2", None) or getattr(error, "filename", None)
    return re.sub(rf"{re.escape(PARTIAL_PREFIX)}\w+-", "", f"{name}: ") if name else ""


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path is text or a Path, and not a {type(path).__name__}.")
    return Path(path).expanduser()


def merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{key: merged(old.get(key), value) for key, value in new.items()}}
