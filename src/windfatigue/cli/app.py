"""The entry point, which gathers the commands."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated, NoReturn

import typer

from windfatigue import __version__
from windfatigue.cli import commands
from windfatigue.cli.messages import failures_explained, speak_with_one_voice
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
    speak_with_one_voice()
    with failures_explained():
        build_app()(arguments, prog_name="windfatigue")
    sys.exit(0)
