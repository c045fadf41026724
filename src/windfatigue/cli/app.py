"""The entry point: gathers the commands, and turns failures into one message and an exit code."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated, Any, NoReturn

import typer

from windfatigue import __version__
from windfatigue.cli import commands
from windfatigue.errors import InputError, InputWarning, redacted

BAD_INPUT = 2
INTERRUPTED = 130


def _print_version(asked: bool) -> None:
    if asked:
        print(f"windfatigue {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Train, compare and deploy surrogates of wind-turbine fatigue loads."""


def build_app() -> typer.Typer:
    """Each module of `commands` holds a Typer named `app`, whose commands are added."""
    app = typer.Typer(
        callback=_options,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for module in iter_modules(commands.__path__):
        app.add_typer(import_module(f"{commands.__name__}.{module.name}").app)
    return app


def main(arguments: Sequence[str] | None = None, script: str | None = None) -> NoReturn:
    """Run a command. `script` is a workspace's own train.py, which then names the workspace."""
    if script is not None:
        os.environ.setdefault("WINDFATIGUE_HOME", str(Path(script).resolve().parent))
    _speak_with_one_voice()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        build_app()(arguments, prog_name="windfatigue")
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except OSError as error:
        _fail(_describe(error), BAD_INPUT)
    except KeyboardInterrupt:
        _fail("Interrupted.", INTERRUPTED)
    sys.exit(0)


def _describe(error: OSError) -> str:
    import errno

    remedy = {
        errno.ENOSPC: " Free some space and run the command again.",
        errno.EACCES: " Check its permissions, or choose another place.",
        errno.ENOENT: " Check the path.",
    }.get(error.errno or 0, "")
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}.{remedy}"


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {redacted(message)}", file=sys.stderr)
    sys.exit(code)


class _Messages(logging.Handler):
    """Writes to the standard error of the moment, which a progress bar replaces while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(redacted(record.getMessage()), file=sys.stderr, flush=True)


def _speak_with_one_voice() -> None:
    """Show our messages and warnings, and none of the libraries' chatter."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("windfatigue")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Messages()]
    logger.propagate = False
    if os.environ.get("WINDFATIGUE_DEBUG"):
        return
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    logging.getLogger().handlers = [logging.NullHandler()]
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is InputWarning and str(message) not in seen:
            seen.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show
