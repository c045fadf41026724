"""Arguments that several commands share."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.errors import InputError

if TYPE_CHECKING:
    from windfatigue.ingestion.scada import ReadOptions


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help)


def option(metavar: str, help: str, *flags: str, **limits: Any) -> Any:
    """One that takes a value. Without `flags`, it is named after its parameter."""
    return typer.Option(*flags, metavar=metavar, help=help, **limits)


def output_option(metavar: str, help: str) -> Any:
    return option(metavar, help, "--output", "-o")


SetOption = Annotated[
    list[str] | None, option("KEY=VALUE", "Change a setting. May be repeated.", "--set")
]

_COLUMNS = "reading.columns."
_PLAIN = re.compile(r"null|true|false|-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?", re.IGNORECASE)


def apply_overrides(values: dict[str, Any], overrides: Sequence[str] | None) -> dict[str, Any]:
    """A copy of `values` with each `a.b=VALUE` set. Values are YAML: 3, true, [x, y], {k: v}."""
    values = deepcopy(values)
    for override in overrides or ():
        (*parents, last), text = _split(override)
        level = values
        for parent in parents:
            if not isinstance(level.get(parent), dict):
                level[parent] = {}
            level = level[parent]
        level[last] = _parse(text)
    return values


def _split(override: str) -> tuple[list[str], str]:
    """The parts of the key, and the value. A column's header may hold points and equals signs."""
    of_column = override.startswith(_COLUMNS)
    key, equals, text = override.rpartition("=") if of_column else override.partition("=")
    if not equals or not key:
        raise InputError(f"--set takes KEY=VALUE, and got '{override}'.")
    if not of_column:
        return key.split("."), text
    from windfatigue.ingestion.scada.options import ColumnOptions

    rest = key.removeprefix(_COLUMNS)
    header, _, field = rest.rpartition(".")
    parts = [header, field] if header and field in ColumnOptions.model_fields else [rest]
    return ["reading", "columns", *parts], text


def _parse(text: str) -> Any:
    """Names stay text, though YAML reads 007 as 7, +01:00 as 60 and NO as false."""
    import yaml

    if text.startswith(("[", "{")) or _PLAIN.fullmatch(text):
        with suppress(yaml.YAMLError):
            return yaml.safe_load(text)
    return text


ModelArgument = Annotated[
    str,
    argument(
        "MODEL",
        "Such as wake.nrel5mw, scada.T03@champion or scada.T03@3; or a dataset, for all "
        "its turbines.",
    ),
]
CasesOption = Annotated[
    Path | None,
    option("CSV", "The conditions of each run: a table, or a WEIS case matrix.", "--cases"),
]
ReasonOption = Annotated[str, typer.Option("--reason", help="Why. It is recorded with the move.")]


def reading_with(reading: "ReadOptions", overrides: list[str] | None) -> "ReadOptions":
    """How to read tables, after each `--set reading.KEY=VALUE`."""
    if not overrides:
        return reading
    return reading.changed(lambda values: apply_overrides(values, overrides))


def parse_channels(specifications: Iterable[str]) -> dict[str, list[float]]:
    """Each channel's Wöhler exponents, of which there may be none."""
    channels: dict[str, list[float]] = {}
    for text in specifications:
        name, colon, numbers = text.rpartition(":")
        try:
            exponents = [float(number) for number in numbers.split(",")] if colon else []
        except ValueError:  # HAWC2's names hold colons of their own.
            exponents = []
        name = (name if exponents else text).strip()
        if not (name and all(0 < m < math.inf for m in exponents)):
            raise InputError(
                f"--channel {text} is not a name and a positive Wöhler exponent. "
                "Write it as in --channel TwrBsMyt:4."
            )
        channels[name] = list(dict.fromkeys(channels.get(name, []) + exponents))
    return channels


DespikeFlag = Annotated[
    bool, typer.Option("--despike", help="Replace a load's spikes of one sample, and name them.")
]
KeepExtremesFlag = Annotated[
    bool, typer.Option("--keep-extremes", help="Read as numbers what seem to be packed NaNs.")
]
DeriveOption = Annotated[
    list[str] | None,
    option(
        "NAME=FORMULA",
        "A channel made of others, for --channel. 'R=resultant(X,Y)' is their magnitude. "
        "'R=rose(X,Y,15)' is X cos + Y sin every 15 degrees, with the worst direction. "
        "'S[MPa]=0.002*X[kN-m]-Y[kN]/350' is a sum, whose units may be left out if all are of one "
        'quantity. Put a channel that is not one word in "quotes". May be repeated.',
        "--derive",
    ),
]


def parse_formulas(specifications: Iterable[str] | None) -> dict[str, str]:
    """By NAME or NAME[UNIT]."""
    formulas: dict[str, str] = {}
    for head, equals, formula in (text.partition("=") for text in specifications or ()):
        if not equals or head.strip() in formulas:
            raise InputError(
                f"--derive {head}{equals}{formula} needs a name of its own and a formula, as in "
                "--derive 'TwrBsM=resultant(TwrBsMxt,TwrBsMyt)'."
            )
        formulas[head.strip()] = formula.strip()
    return formulas


WorkersOption = Annotated[
    int | None, option("N", "By default, one for each core.", "--workers", min=1)
]
ClusterOption = Annotated[
    str | None,
    option(
        "NAME|ADDRESS",
        "A file of conf/cluster/ or a Dask scheduler, whose workers see the same files.",
        "--cluster",
    ),
]
