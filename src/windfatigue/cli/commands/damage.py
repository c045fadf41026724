"""`windfatigue damage`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.arguments import ModelArgument, reading_with
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.cli.overrides import SetOption
from windfatigue.errors import InputError, collected_warnings, warn

if TYPE_CHECKING:
    from windfatigue.reports.fleet import Assessment, Design

app = typer.Typer()
_DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "YYYY-MM-DD"}


@app.command()
def damage(
    model: ModelArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="SCADA tables, or folders of them.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="[default: outputs/damage/MODEL]"),
    ] = None,
    layout: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The turbines' positions, for the map.")
    ] = None,
    start: Annotated[datetime | None, typer.Option(help="The first day, in UTC.", **_DAY)] = None,
    end: Annotated[datetime | None, typer.Option(help="The last day, in UTC.", **_DAY)] = None,
    design: Annotated[
        Path | None,
        typer.Option(metavar="YAML", help="dels, life_years, equivalent_cycles and commissioned."),
    ] = None,
    design_del: Annotated[
        list[str] | None,
        typer.Option(metavar="TARGET=DEL", help="A design DEL, in the target's unit. May repeat."),
    ] = None,
    design_life: Annotated[
        float | None, typer.Option(metavar="YEARS", help="The life of the design DELs.")
    ] = None,
    design_neq: Annotated[
        float | None,
        typer.Option(metavar="N", help="Their cycles in that life. [default: at the model's rate]"),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank a fleet by accumulated fatigue damage: damage.csv, drift.csv and report.html."""
    import logging
    import re

    from windfatigue.datasets.exports import read_layout
    from windfatigue.registry.versions import load_model
    from windfatigue.reports.fleet import assess, read_scada
    from windfatigue.reports.fleet.page import FILES, write_report
    from windfatigue.reports.fleet.reading import training_layout
    from windfatigue.workspace import Workspace

    designed = _design(design, design_del or [], design_life, design_neq)
    positions = read_layout(layout) if layout else None
    folder = output or Workspace.find().outputs / "damage" / re.sub(r"[^\w.@-]", "_", model)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the report.")
    for path in filter(Path.exists, (folder / name for name in FILES)):
        if any(file.exists() and path.samefile(file) for file in files):
            raise InputError(f"{path} is an input too, and would be lost. Name another folder.")
    loaded = load_model(model)
    with collected_warnings() as notes:
        rows = read_scada(loaded, files, reading_with(loaded.reading, overrides))
    for note in notes:
        warn(note)
    first, last = (day.date() if day else None for day in (start, end))
    assessment = assess(loaded, rows, designed, first, last)
    if positions is None:
        own = rows.layout
        positions = training_layout(loaded, rows.turbines) if own is None else own
    write_report(assessment, folder, positions, notes)
    _print(assessment, folder, as_json)
    for note in [*assessment.notes, *(f"Drift. {alarm}." for alarm in assessment.drift.alarms)]:
        warn(note)
    logger = logging.getLogger(__name__)
    if loaded.preparation.source.simulated:
        logger.info("The model was fitted on simulated data.")
    logger.info("Wrote %s, and beside it %s", folder / FILES[0], " and ".join(FILES[1:]))


def _design(path: Path | None, dels: list[str], life: float | None, neq: float | None) -> "Design":
    from windfatigue.reports.fleet import Design

    values = (Design.from_yaml(path) if path else Design()).model_dump()
    for entry in dels:
        target, equals, load = entry.rpartition("=")
        if not equals:
            raise InputError(f"--design-del takes TARGET=DEL, and got '{entry}'.")
        values["dels"][target] = load
    options = {"life_years": life, "equivalent_cycles": neq}
    given = {key: value for key, value in options.items() if value is not None}
    return Design.parse(values | given, prefix="design")


def _print(assessment: "Assessment", folder: Path, as_json: bool) -> None:
    table = assessment.table
    if as_json:
        alarms = [
            {**vars(alarm), "start": alarm.start and alarm.start.date()}
            | {"end": alarm.end and alarm.end.date(), "message": str(alarm)}
            for alarm in assessment.drift.alarms
        ]
        lines = table.astype(object).where(table.notna(), None).to_dict("records")
        versions, notes = assessment.records.model.versions, assessment.notes
        print_json(
            {
                "versions": versions,
                "folder": folder,
                "damage": lines,
                "drift": alarms,
                "notes": notes,
            }
        )
        return
    shown = table[["target", "rank", "turbine", "basis", "damage"]].assign(
        lower=table["damage_lower"], upper=table["damage_upper"], DEL=table["equivalent_del"]
    )
    for name in ("filled_share", "outside_share", "life_consumed"):
        if name in table:
            shown[name.removesuffix("_share")] = table[name].map(
                "{:.1%}".format, na_action="ignore"
            )
    if "remaining_years" in table:
        shown["remaining_years"] = table["remaining_years"]
    print_table(list(shown), shown.astype(object).to_numpy().tolist())
