"""Remembering a dataset's options, so that ingesting it again defines its columns as before."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from windfatigue.errors import InputError, warn
from windfatigue.settings import Settings
from windfatigue.training.intake.destination import Intake

Options = TypeVar("Options", bound=Settings)

logger = logging.getLogger(__name__)


def to_remember(intake: Intake, options: Settings) -> dict[str, Any]:
    """Not `skip_bad`: a file that goes bad later must be noticed."""
    values = options.model_dump(mode="json", exclude={"skip_bad"})
    if values.get("cases"):
        # From the workspace where possible, so that it is found from any folder and in a clone.
        path, root = Path(values["cases"]), intake.workspace.root
        path = path.parent.resolve() / path.name
        values["cases"] = (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()
    return values


def remembered(intake: Intake) -> dict[str, Any]:
    """The options of the last ingest, for those that the user gives now to go over."""
    if intake.receipt is None:
        if intake.stored.get("path") == f"data/{intake.name}":
            warn(
                f"{intake.folder} does not say which options it was ingested with, so only those "
                "given now apply. If it has not been fetched yet, `dvc pull` brings them."
            )
        return {}
    values = dict(intake.receipt.options)
    if values.get("cases"):
        values["cases"] = intake.workspace.root / values["cases"]
    return values


def parse_options(
    kind: type[Options], values: Mapping[str, Any], earlier: Mapping[str, Any]
) -> Options:
    """Check `values`, and say which of them come from the `earlier` ingest and are no defaults."""
    options = kind.parse(values)
    chosen = options.model_dump(mode="json", exclude_defaults=True)
    kept = {key: chosen[key] for key in chosen if key in earlier and values[key] == earlier[key]}
    if "cases" in kept and not Path(kept["cases"]).is_file():
        raise InputError(
            f"The conditions came from {kept['cases']}, which is no longer there. Name the table "
            "with --cases, or take the conditions from the wind with --set cases=null."
        )
    if kept:
        shown = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in kept.items())
        logger.info("As in the last ingest (--reset forgets it): %s", ", ".join(shown))
    return options
