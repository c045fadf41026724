"""The entry point: it gathers the commands, and words their warnings and failures."""

import _thread
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated, Any, NoReturn

import typer

from windfatigue import __version__
from windfatigue.api import DEBUG_VARIABLE, explanation
from windfatigue.cli import commands
from windfatigue.errors import InputWarning, redacted
from windfatigue.process import tune_process
from windfatigue.progress import StderrHandler
from windfatigue.workspace import HOME_VARIABLE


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
        os.environ.setdefault(HOME_VARIABLE, str(Path(script).resolve().parent))
    tune_process()
    _show_own_messages_only()
    with failures_explained():
        build_app()(arguments, prog_name="windfatigue")
    sys.exit(0)


def _show_own_messages_only() -> None:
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
    """Any other exception is a fault of ours, and keeps its traceback.

    Ctrl-C and a request to terminate both raise KeyboardInterrupt, so that all is tidied up.
    """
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
        yield
    except BaseException as error:
        # Libraries turn an interruption into errors of their own, above all while they load.
        # A server that it has stopped exits with 0.
        if received and getattr(error, "code", INTERRUPTED) != 0:
            _fail("Interrupted. What was finished is kept; run it again for the rest.", INTERRUPTED)
        if message := explanation(error):
            _fail(message, BAD_INPUT)
        raise
    finally:
        sys.unraisablehook = report_lost
        for number, handler in before.items():
            signal.signal(number, handler)


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {redacted(message)}", file=sys.stderr)
    sys.exit(code)
