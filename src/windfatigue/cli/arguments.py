"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windfatigue.cli.overrides import apply_overrides
from windfatigue.errors import InputError

if TYPE_CHECKING:
    from windfatigue.datasets.exports import Reading

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="Such as wake.nrel5mw, scada.T03@champion or scada.T03@3; or a dataset, for all "
        "its turbines.",
    ),
]
CasesOption = Annotated[
    Path | None,
    typer.Option("--cases", metavar="CSV", help="The conditions of each simulation, by case."),
]
ReasonOption = Annotated[str, typer.Option("--reason", help="Why. It is recorded with the move.")]


def reading_with(reading: "Reading", overrides: list[str] | None) -> "Reading":
    """How to read tables, after each `--set reading.KEY=VALUE`."""
    if not overrides:
        return reading
    values = apply_overrides({"reading": reading.model_dump(exclude_defaults=True)}, overrides)
    if others := values.keys() - {"reading"}:
        raise InputError(f"For tables, --set takes keys under 'reading.', not '{others.pop()}'.")
    return type(reading).parse(values["reading"], prefix="reading")
