"""What reaches standard error while a command works."""

import logging
import os
import sys
import warnings
from typing import Any

from windfatigue.errors import InputWarning, redacted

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
