"""conf/data/NAME.yaml, which `ingest` proposes and the user corrects."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from windfatigue.errors import InputError, listing, warn
from windfatigue.training.composition import escaped

_HEADING = (
    "# Written by `windfatigue ingest`. Correct it freely: ingesting again keeps your changes.\n"
)


def read_config(path: Path) -> dict[str, Any]:
    """With its texts as they were before they were escaped for Hydra; empty if there is no file."""
    if not path.exists():
        return {}
    try:
        values = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} holds no keys. Correct it, or ingest with --reset.")
    return dict(_unescaped(values))


def config_text(values: dict[str, Any]) -> str:
    return _HEADING + yaml.safe_dump(
        escaped(values), width=100, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def with_model(model: str) -> dict[str, Any]:
    """The key by which a dataset chooses its model, unless the user does."""
    return {"defaults": [{"override /model@_global_.model": model}]}


def merged(
    path: Path,
    stored: dict[str, Any],
    earlier: dict[str, Any],
    proposed: dict[str, Any],
    columns: Collection[str],
) -> dict[str, Any]:
    """What is `proposed` now, with the changes that the user made to the `earlier` proposal.

    `stored` is the file's content. A choice of columns stays only while those exist.
    """
    edits = {key: value for key, value in stored.items() if (key, value) not in earlier.items()}
    removed = earlier.keys() - stored.keys() if stored else set()
    for key in ("inputs", "targets", "controls"):
        if gone := [name for name in names_in(edits.get(key)) if name not in columns]:
            warn(f"{path}: {key} are chosen anew, as the data no longer has {listing(gone)}.")
            del edits[key]
    if chosen := names_in(edits.get("inputs")):
        known = [*chosen, *names_in(earlier.get("inputs"))]
        if new := [name for name in names_in(proposed.get("inputs")) if name not in known]:
            warn(f"{path} lacks the inputs {listing(new)}. Add any that matter.")
    return {key: value for key, value in proposed.items() if key not in removed} | edits


def names_in(value: Any) -> list[str]:
    """One name may stand for a list of it."""
    if value is None:
        return []
    return [str(name) for name in (value if isinstance(value, list) else [value])]


def _unescaped(value: Any) -> Any:
    """The inverse of `escaped`."""
    if isinstance(value, dict):
        return {key: _unescaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unescaped(item) for item in value]
    return re.sub(r"(\\*)\1\\\$\{", r"\1${", value) if isinstance(value, str) else value
