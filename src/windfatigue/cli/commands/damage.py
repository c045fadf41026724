"""`windfatigue damage`."""

import logging
import sys
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from windfatigue.cli.arguments import (
    ClusterOption,
    ModelArgument,
    SetOption,
    argument,
    option,
    output_option,
    reading_with,
)
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError, warn
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

app = typer.Typer()
_DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "YYYY-MM-DD"}


@app.command()
def damage(
    model: ModelArgument,
    files: Annotated[
        list[Path], argument("FILE...", "SCADA tables, folders of them, or a dataset's name.")
    ],
    output: Annotated[
        Path | None, output_option("DIR", "The report's folder. [default: outputs/damage/MODEL]")
    ] = None,
    layout: Annotated[
        Path | None, option("CSV", "The turbines' positions and rated powers.")
    ] = None,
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
    workers: Annotated[
        int | None, option("N", "By default, up to three threads.", "--workers", min=1)
    ] = None,
    cluster: ClusterOption = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank a fleet by accumulated fatigue damage.

    It writes report.html, damage.csv and drift.csv.
    """
    from windfatigue.api.fleet import fleet_workers
    from windfatigue.fleet.assessment import fleet_median
    from windfatigue.fleet.design import Design
    from windfatigue.fleet.report import FILES, report_damage
    from windfatigue.pages import file_name
    from windfatigue.registry.store import Store
    from windfatigue.registry.versions import open_model

    values = (Design.from_yaml(design) if design else Design()).model_dump()
    for entry in design_del or ():
        target, equals, load = entry.rpartition("=")
        if not equals:
            raise InputError(f"--design-del takes TARGET=DEL, and got '{entry}'.")
        values["dels"][target] = load
    options = {"life_years": design_life, "equivalent_cycles": design_neq}
    given = {key: value for key, value in options.items() if value is not None}
    designed = Design.parse(values | given, prefix="design")
    folder = output or Workspace.find().outputs / "damage" / file_name(model)
    loaded, days = open_model(Store.open(), model), (start and start.date(), end and end.date())
    changed = partial(reading_with, overrides=overrides)
    pool = fleet_workers(workers, cluster)
    assessment = report_damage(loaded, files, changed, designed, *days, layout, folder, pool)
    table = assessment.table
    for message in assessment.cautions:
        warn(message)
    if as_json:
        lines = table.astype(object).where(table.notna(), None).to_dict("records")
        head = {"path": folder, "versions": loaded.versions, "damage": lines}
        print_json(head | assessment.description)
    else:
        shares = table[
            ["life_consumed", "idle_share", "filled_damage_share", "outside_damage_share"]
        ]
        percent = shares.map("{:.1%}".format, na_action="ignore")
        medians = table.groupby("target")["damage"].transform(fleet_median)
        ratios = table[["damage", "damage_lower", "damage_upper"]].div(medians, axis=0)
        relative, low, high = (ratios[name].map("{:.2f}".format) for name in ratios)
        life = {
            "life_consumed": percent["life_consumed"],
            "remaining_years": table["remaining_years"],
        }
        shown = table[["target", "rank", "turbine", "equivalent_del", "unit"]].assign(
            relative_damage=relative + (" (" + low + " to " + high + ")").where(low != "nan", ""),
            **(life if designed.dels else {}),
            idle=percent["idle_share"],
            filled=percent["filled_damage_share"],
            outside=percent["outside_damage_share"],
            basis=table["basis"],
        )
        print_table(list(shown), shown.astype(object).to_numpy().tolist())
    sys.stdout.flush()
    for message in assessment.warnings[len(assessment.cautions) :]:
        warn(message)
    if loaded.preparation.source.simulated:
        logger.info("The model was fitted on simulated data.")
    logger.info("Wrote %s, and beside it %s", folder / FILES[0], " and ".join(FILES[1:]))
