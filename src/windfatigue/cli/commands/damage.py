"""`windfatigue damage`."""

import logging
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.arguments import (
    ModelArgument,
    SetOption,
    argument,
    option,
    output_option,
    reading_with,
)
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError, warn

if TYPE_CHECKING:
    from windfatigue.fleet import Assessment, Design

logger = logging.getLogger(__name__)

app = typer.Typer()
_DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "YYYY-MM-DD"}


@app.command()
def damage(
    model: ModelArgument,
    files: Annotated[list[Path], argument("FILE...", "SCADA tables, or folders of them.")],
    output: Annotated[
        Path | None, output_option("DIR", "The report's folder. [default: outputs/damage/MODEL]")
    ] = None,
    layout: Annotated[Path | None, option("CSV", "The turbines' positions, for the map.")] = None,
    start: Annotated[datetime | None, typer.Option(help="The first day, in UTC.", **_DAY)] = None,
    end: Annotated[datetime | None, typer.Option(help="The last day, in UTC.", **_DAY)] = None,
    design: Annotated[
        Path | None, option("YAML", "A file of design DELs, life and commissioning dates.")
    ] = None,
    design_del: Annotated[
        list[str] | None, option("TARGET=DEL", "A design DEL, in the target's unit. May repeat.")
    ] = None,
    design_life: Annotated[float | None, option("YEARS", "The life of the design DELs.")] = None,
    design_neq: Annotated[
        float | None, option("N", "Their cycles in that life. [default: at the model's rate]")
    ] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank a fleet by accumulated fatigue damage.

    It writes report.html, damage.csv and drift.csv.
    """
    from windfatigue.fleet.report import FILES, report_damage
    from windfatigue.pages import file_name
    from windfatigue.registry.store import Store
    from windfatigue.registry.versions import open_model
    from windfatigue.workspace import Workspace

    designed = _design(design, design_del or [], design_life, design_neq)
    folder = output or Workspace.find().outputs / "damage" / file_name(model)
    loaded, days = open_model(Store.open(), model), (start and start.date(), end and end.date())
    reading = reading_with(loaded.reading, overrides)
    assessment = report_damage(loaded, files, reading, designed, *days, layout, folder)
    if as_json:
        table = assessment.table.astype(object).where(assessment.table.notna(), None)
        head = {"path": folder, "versions": loaded.versions, "damage": table.to_dict("records")}
        print_json(head | assessment.description)
    else:
        _print_ranking(assessment)
    for message in assessment.warnings:
        warn(message)
    if loaded.preparation.source.simulated:
        logger.info("The model was fitted on simulated data.")
    logger.info("Wrote %s, and beside it %s", folder / FILES[0], " and ".join(FILES[1:]))


def _design(path: Path | None, dels: list[str], life: float | None, neq: float | None) -> "Design":
    from windfatigue.fleet import Design

    values = (Design.from_yaml(path) if path else Design()).model_dump()
    for entry in dels:
        target, equals, load = entry.rpartition("=")
        if not equals:
            raise InputError(f"--design-del takes TARGET=DEL, and got '{entry}'.")
        values["dels"][target] = load
    options = {"life_years": life, "equivalent_cycles": neq}
    given = {key: value for key, value in options.items() if value is not None}
    return Design.parse(values | given, prefix="design")


def _print_ranking(assessment: "Assessment") -> None:
    table = assessment.table

    def percent(column: str) -> Any:
        return table[column].map("{:.1%}".format, na_action="ignore")

    shown = table[["target", "rank", "turbine", "basis", "damage"]].assign(
        lower=table["damage_lower"],
        upper=table["damage_upper"],
        DEL=table["equivalent_del"],
        filled=percent("filled_damage_share"),
        outside=percent("outside_damage_share"),
    )
    if assessment.design.dels:
        shown["life_consumed"] = percent("life_consumed")
        shown["remaining_years"] = table["remaining_years"]
    print_table(list(shown), shown.astype(object).to_numpy().tolist())
