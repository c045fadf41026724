"""`campaign`: plan a dataset of simulations, run it, extend it and check it."""

import logging
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windfatigue.cli.arguments import (
    ClusterOption,
    SetOption,
    WorkersOption,
    apply_overrides,
    open_cluster,
)
from windfatigue.cli.campaign_models import ScadaOption, next_cases, validate
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError

if TYPE_CHECKING:
    from windfatigue.campaigns.config import Campaign
    from windfatigue.campaigns.running import Results

logger = logging.getLogger(__name__)

CASES_FAILED = 1

app = typer.Typer()
group = typer.Typer(no_args_is_help=True)
app.add_typer(group, name="campaign", help="Plan, run, extend and check simulations.")


@group.command()
def plan(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="free, wake, derate, site, or another file in conf/campaign/."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The campaign's folder.")
    ],
    count: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Conditions; for a site, in each wind-speed bin."),
    ] = None,
    scada: ScadaOption = None,
    overrides: SetOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the folder's plan instead of extending it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write or extend a table of cases, DIR/cases.csv."""
    from windfatigue.campaigns.cases import CASES_FILE
    from windfatigue.campaigns.planning import named_campaign, site_bins, write_plan
    from windfatigue.workspace import Workspace

    workspace = Workspace.search() or Workspace(Path.cwd())
    campaign = named_campaign(workspace, name, None if overwrite else output)
    campaign = _changed(campaign, overrides, count=count)
    if count is not None and campaign.method == "grid":
        raise InputError(f"{name} is a grid, so --count does not apply. Set its levels or seeds.")
    bins = site_bins(workspace, name, campaign, scada or [])
    cases = write_plan(name, campaign, output, bins, overwrite)
    fits = [each.summary() for each in bins]
    if as_json:
        print_json({"path": output / CASES_FILE, "cases": len(cases), "bins": fits})
        return
    if fits:
        print_table(list(fits[0]), [list(fit.values()) for fit in fits])
    print(f"{output / CASES_FILE}: {len(cases):,} cases")


@group.command()
def run(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A plan's folder, or a table of cases.")
    ],
    deck: Annotated[
        Path | None, typer.Option(metavar="FST", help="The OpenFAST model's main file.")
    ] = None,
    openfast: Annotated[
        str | None, typer.Option(metavar="PROGRAM", help="Its name or path. [default: openfast]")
    ] = None,
    turbsim: Annotated[
        str | None, typer.Option(metavar="PROGRAM", help="Its name or path. [default: turbsim]")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--name", metavar="NAME", help="The dataset to make. [default: the folder's name]"
        ),
    ] = None,
    write_only: Annotated[
        bool, typer.Option("--write-only", help="Write the input folders, and run nothing.")
    ] = False,
    collect: Annotated[
        bool, typer.Option("--collect", help="Ingest the cases that are finished, and run nothing.")
    ] = False,
    overrides: SetOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the unfinished cases, and ingest the results.

    Each goes through TurbSim and OpenFAST. The deck, the programs and --set are remembered in the
    folder's campaign.yaml. The exit code is 1 if a case failed.
    """
    from windfatigue.campaigns.cases import find_cases, stored_campaign
    from windfatigue.campaigns.config import Campaign
    from windfatigue.campaigns.running import run_campaign, write_inputs

    if write_only and collect:
        raise InputError(
            "Give --write-only before the cases are run and --collect after, not both."
        )
    table = find_cases(path)
    campaign = _changed(stored_campaign(table.parent) or Campaign(), overrides)
    given = {"deck": deck, "openfast": openfast, "turbsim": turbsim}
    simulation = campaign.simulation.replace(**{key: at for key, at in given.items() if at})
    campaign = campaign.replace(simulation=simulation.anchored())
    if write_only:
        _print_folders(write_inputs(table, campaign), as_json)
        return
    results = run_campaign(table, campaign, name, open_cluster(workers, cluster), collect)
    if as_json:
        print_json(asdict(results))
    else:
        _print_results(results, table)
    if results.failed:
        raise typer.Exit(CASES_FAILED)


group.command("next")(next_cases)
group.command()(validate)


@group.command()
def wake(
    field: Annotated[
        Path, typer.Argument(metavar="BTS", help="A TurbSim field of the ambient wind.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="BTS", help="The field to write.")
    ],
    rotor_diameter: Annotated[float, typer.Option(metavar="METRES", help="Of both turbines.")],
    spacing: Annotated[
        float, typer.Option(metavar="DIAMETERS", help="The distance to the upstream turbine.")
    ],
    thrust_coefficient: Annotated[
        float, typer.Option(metavar="CT", help="The upstream turbine's.")
    ],
    wake_y: Annotated[
        float,
        typer.Option(metavar="METRES", help="The wake's centre, to the left looking downwind."),
    ] = 0.0,
    turbulence_intensity: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="Ambient. [default: the field's at its hub]"),
    ] = None,
) -> None:
    """Put an upstream turbine's wake into a wind field."""
    from windfatigue.campaigns.wake import Wake, hub_turbulence
    from windfatigue.formats.turbsim import read_bts, write_bts

    ambient = read_bts(field)
    if turbulence_intensity is None:
        turbulence_intensity = hub_turbulence(ambient)
    model = Wake(rotor_diameter, spacing, wake_y, thrust_coefficient, turbulence_intensity)
    write_bts(output, model.apply(ambient))


def _changed(
    campaign: "Campaign", overrides: list[str] | None, count: int | None = None
) -> "Campaign":
    values = campaign.model_dump(mode="json")
    for override in overrides or ():
        values = apply_overrides(values, [override])
        if isinstance(values["turbine"], str):  # now, so that a later turbine.KEY changes that one
            values["turbine"] = campaign.parse({"turbine": values["turbine"]}).turbine.model_dump()
    return campaign.parse(values | ({} if count is None else {"count": count}))


def _print_folders(folders: list[Path], as_json: bool) -> None:
    if as_json:
        print_json({"paths": folders})
        return
    for folder in folders:
        print(folder)
    logger.info("Run each folder's run.sh, then this command with --collect.")


def _print_results(results: "Results", table: Path) -> None:
    from windfatigue.campaigns.running import RUNS

    if results.failed:
        print_table(["failed", "program", "message"], map(astuple, results.failed))
        logs = table.parent / RUNS
        logger.info("Their logs are in %s. A further run repeats only the unfinished cases.", logs)
    if name := results.dataset:
        print(f"{results.finished:,} cases are in {name}. Next: windfatigue train data={name}")
