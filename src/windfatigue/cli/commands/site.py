"""`windfatigue site`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from windfatigue.cli.arguments import (
    ModelArgument,
    SetOption,
    apply_overrides,
    option,
    output_option,
)
from windfatigue.cli.output import JsonFlag, print_json, print_list, print_table
from windfatigue.errors import InputError, warn
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

app = typer.Typer()
_SHOWN = (
    *("target", "turbine", "equivalent_del", "lower", "upper", "unit", "load_ratio", "life_years"),
    *("effective_turbulence", "energy_mwh", "outside_damage_share"),
)


@app.command()
def site(
    model: ModelArgument,
    layout: Annotated[
        list[Path], option("FILE", "A table of positions, or windIO. Repeat it to compare layouts.")
    ],
    climate: Annotated[
        Path,
        option("FILE", "A mast's record, Weibull sectors, windIO, or an IEC class such as IIB."),
    ],
    output: Annotated[
        Path | None, output_option("DIR", "The report's folder. [default: outputs/site/MODEL]")
    ] = None,
    design_class: Annotated[
        str | None, option("CLASS", "What the turbine was designed for. [default: IB]")
    ] = None,
    years: Annotated[float | None, option("N", "Its design life. [default: 20]")] = None,
    wake: Annotated[
        str | None, option("NAME", "The wakes' deficit: bastankhah (default), niayifar or jensen.")
    ] = None,
    turbulence: Annotated[
        str | None,
        option(
            "NAME",
            "What wakes add: frandsen (default, as in IEC 61400-1), frandsen-bell, "
            "crespo-hernandez or larsen.",
        ),
    ] = None,
    ambient: Annotated[
        str | None,
        option(
            "NAME",
            "The ambient turbulence: its whole distribution (default), or its representative "
            "90 % value.",
        ),
    ] = None,
    inflow: Annotated[
        str | None,
        option("NAME", "The mean wind for the loads: waked (default), or free as in IEC 61400-1."),
    ] = None,
    shear: Annotated[float | None, option("EXPONENT", "Instead of the climate's.")] = None,
    ambient_turbulence: Annotated[
        str | None, option("VALUE", "Instead of the climate's: a fraction, or a category as B.")
    ] = None,
    height: Annotated[
        float | None, option("METRES", "Of the climate's wind speeds, if not the hub's.")
    ] = None,
    turbine: Annotated[
        str | None, option("NAME|FILE", "The power and thrust curves, if the model has none.")
    ] = None,
    rules: Annotated[
        Path | None, option("YAML", "Rules that derate or stop turbines, to compare with none.")
    ] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find each turbine's lifetime loads for a layout and a climate.

    It writes report.html and site.csv. State an input of the model that the wind does not give
    with --set, as in --set values.yaw=0.
    """
    from windfatigue.api.siting import report_site
    from windfatigue.formats.tables import json_rows
    from windfatigue.pages import file_name
    from windfatigue.siting.options import SiteOptions
    from windfatigue.siting.report import FILES

    if rules and any(each.startswith("rules") for each in overrides or ()):
        raise InputError("--rules and --set rules would replace each other. Give one of them.")
    named = {"wake": wake, "turbulence": turbulence, "ambient": ambient, "inflow": inflow}
    flags = named | {
        "design_class": design_class,
        "years": years,
        "rules": rules,
        "turbine": turbine,
    }
    flags |= {"shear": shear, "ambient_turbulence": ambient_turbulence, "height": height}
    given = {key: value for key, value in flags.items() if value is not None}
    options = SiteOptions.parse(apply_overrides(given, overrides))
    folder = output or Workspace.find().outputs / "site" / file_name(model)
    found = report_site(model, layout, climate, options, folder)
    table, several = found.table, len(found.choices) > 1
    if as_json:
        lines = json_rows(table)
        print_json({"path": folder, "site": lines} | found.description)
    else:
        table = table.rename(columns=lambda name: name.removeprefix("equivalent_del_"))
        for shown in [table[["choice"] * several + list(_SHOWN)], *[found.comparison] * several]:
            shares = [name for name in map(str, shown) if name.endswith(("_share", "_change"))]
            shown = shown.assign(**{name: shown[name].map("{:.1%}".format) for name in shares})
            print_table(list(map(str, shown)), shown.astype(object).to_numpy().tolist())
            print(end="\n" * (several and "turbine" in shown))
        print_list("Assumed", list(found.notes))
    sys.stdout.flush()
    for message in found.warnings:
        warn(message)
    if found.model.preparation.source.simulated:
        logger.info("The model was fitted on simulated data.")
    logger.info("Wrote %s, and beside it %s", folder / FILES[0], " and ".join(FILES[1:]))
