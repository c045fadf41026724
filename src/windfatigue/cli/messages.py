"""What reaches standard error: progress, warnings, and the one message of a failure."""

import _thread
import errno
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from windfatigue.atomic import PARTIAL_PREFIX
from windfatigue.errors import InputError, InputWarning, is_full_disk, redacted

DEBUG_VARIABLE = "WINDFATIGUE_DEBUG"


def speak_with_one_voice() -> None:
    """Show our messages and warnings, and none of the libraries' chatter."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would write a pipe or a file in its local code page.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    logger = logging.getLogger("windfatigue")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Messages()]
    logger.propagate = False
    if os.environ.get(DEBUG_VARIABLE):
        return
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    logging.getLogger().handlers = [logging.NullHandler()]
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is InputWarning and str(message) not in seen:
            seen.add(str(message))
            print(f"Warning: {redacted(str(message))}", file=sys.stderr)

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show


class _Messages(logging.Handler):
    """Writes to the standard error of the moment, which a progress bar replaces while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(redacted(record.getMessage()), file=sys.stderr, flush=True)


BAD_INPUT = 2
INTERRUPTED = 130

_SECONDS_UNTIL_REPEAT = 0.01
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


@contextmanager
def failures_explained() -> Iterator[None]:
    """Any other exception is a fault of ours, and keeps its traceback."""
    with _noted_interruptions() as interruptions:
        try:
            yield
        except BaseException as error:
            # Libraries turn an interruption into errors of their own, above all while they load.
            # A server that it has stopped exits with 0.
            if interruptions and getattr(error, "code", INTERRUPTED) != 0:
                _fail(
                    "Interrupted. What was finished is kept; run it again for the rest.",
                    INTERRUPTED,
                )
            if message := _explain(error):
                _fail(message, BAD_INPUT)
            raise


@contextmanager
def _noted_interruptions() -> Iterator[list[int]]:
    """Ctrl-C and a request to terminate both raise KeyboardInterrupt, so that all is tidied up."""
    received: list[int] = []

    def interrupt(number: int, _: object) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt

    def repeat_if_lost(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops what a finaliser raises, and the command would go on."""
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(_SECONDS_UNTIL_REPEAT, _thread.interrupt_main, received[-1:]).start()
        else:
            report_lost(lost)

    # A shell has its background jobs ignore Ctrl-C, and that holds.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, interrupt) for number in numbers}
    report_lost, sys.unraisablehook = sys.unraisablehook, repeat_if_lost
    try:
        yield received
    finally:
        sys.unraisablehook = report_lost
        for number, handler in before.items():
            signal.signal(number, handler)


def _explain(error: BaseException) -> str | None:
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


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {redacted(message)}", file=sys.stderr)
    sys.exit(code)
