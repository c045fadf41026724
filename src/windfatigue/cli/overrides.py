"""`--set KEY=VALUE`, for the settings of commands other than `train`."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Annotated, Any

import typer

from windfatigue.errors import InputError

SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated."),
]


def apply_overrides(values: dict[str, Any], overrides: Sequence[str] | None) -> dict[str, Any]:
    """A copy of `values` with each `a.b=VALUE` set. Values are YAML: 3, true, [x, y], {k: v}."""
    values = deepcopy(values)
    for override in overrides or ():
        key, equals, text = override.partition("=")
        if not equals or not key:
            raise InputError(f"--set takes KEY=VALUE, and got '{override}'.")
        *parents, last = key.split(".")
        level = values
        for parent in parents:
            if not isinstance(level.get(parent), dict):
                level[parent] = {}
            level = level[parent]
        level[last] = _parse(text)
    return values


def _parse(text: str) -> Any:
    import yaml

    if ":" in text and not text.startswith(("[", "{")):
        return text  # YAML would read +01:00 as the number 60
    try:
        return text if (value := yaml.safe_load(text)) is None and text != "null" else value
    except yaml.YAMLError:
        return text
