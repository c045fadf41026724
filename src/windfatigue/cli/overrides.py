"""`--set KEY=VALUE`, for the settings of commands other than `train`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Annotated, Any

import typer

from windfatigue.errors import InputError

SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated."),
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
    from windfatigue.datasets.exports.reading import ColumnReading

    rest = key.removeprefix(_COLUMNS)
    header, _, field = rest.rpartition(".")
    parts = [header, field] if header and field in ColumnReading.model_fields else [rest]
    return ["reading", "columns", *parts], text


def _parse(text: str) -> Any:
    """Names stay text, though YAML reads 007 as 7, +01:00 as 60 and NO as false."""
    import yaml

    if text.startswith(("[", "{")) or _PLAIN.fullmatch(text):
        with suppress(yaml.YAMLError):
            return yaml.safe_load(text)
    return text
