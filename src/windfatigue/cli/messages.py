"""What reaches standard error: progress, warnings, and the one message of a failure."""

import _thread
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from windfatigue.api import DEBUG_VARIABLE, explanation
from windfatigue.errors import InputWarning, redacted
from windfatigue.progress import StderrHandler


def speak_with_one_voice() -> None:
    """Show our messages and warnings, and none of the libraries' chatter."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would write a pipe or a file in its local code page.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    logger = logging.getLogger("windfatigue")
    logger.setLevel(logging.INFO)
    logger.handlers = [StderrHandler()]
    logger.propagate = False
    if os.environ.get(DEBUG_VARIABLE):
        return
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")
    logging.getLogger().handlers = [logging.NullHandler()]
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is InputWarning and str(message) not in seen:
            seen.add(str(message))
            print(f"Warning: {redacted(str(message))}", file=sys.stderr)

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show


BAD_INPUT = 2
INTERRUPTED = 130

_SECONDS_UNTIL_REPEAT = 0.01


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
            if message := explanation(error):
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


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {redacted(message)}", file=sys.stderr)
    sys.exit(code)
