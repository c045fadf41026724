"""`campaign`: plan a database of simulations, run it, extend it and check it."""

import logging
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.campaign_models import ScadaOption, next_cases, validate
from windfatigue.cli.clusters import ClusterOption, WorkersOption, open_cluster
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.cli.overrides import SetOption, apply_overrides
from windfatigue.errors import InputError

if TYPE_CHECKING:
    from windfatigue.campaigns.config import Campaign
    from windfatigue.campaigns.running import Failure

logger = logging.getLogger(__name__)

CASES_FAILED = 1

app = typer.Typer()
group = typer.Typer(no_args_is_help=True)
app.add_typer(group, name="campaign", help="Plan, run, extend and check a database of simulations.")


@group.command()
def plan(
    name: Annotated[
        str, typer.Argument(help="free, wake, derate, site, or another file in conf/campaign/.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The campaign's folder.")
    ],
    count: Annotated[
        int | None, typer.Option(min=1, help="Conditions; for a site, in each wind-speed bin.")
    ] = None,
    scada: ScadaOption = None,
    overrides: SetOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the folder's plan instead of extending it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a table of cases, DIR/cases.csv, or extend the one that is there."""
    from windfatigue.campaigns.cases import CASES_FILE
    from windfatigue.campaigns.config import CAMPAIGN_FILE, Campaign
    from windfatigue.campaigns.folder import stored_campaign
    from windfatigue.campaigns.planning import write_plan
    from windfatigue.campaigns.site import wind_bins
    from windfatigue.datasets.site import read_scada
    from windfatigue.workspace import Workspace

    workspace = Workspace.search() or Workspace(Path.cwd())
    campaign = Campaign.from_yaml(workspace.config_file("campaign", name))
    if not overwrite and (stored := stored_campaign(output)) and stored.simulation.deck:
        logger.info("Keeping the simulation settings in %s.", output / CAMPAIGN_FILE)
        campaign = campaign.replace(simulation=stored.simulation)
    campaign = _changed(campaign, overrides, count=count)
    campaign = campaign.replace(simulation=campaign.simulation.anchored())
    if count is not None and campaign.design == "grid":
        raise InputError(f"{name} is a grid, so --count does not apply. Set its levels or seeds.")
    if campaign.design == "site" and not scada:
        raise InputError(f"{name} is drawn from a farm's SCADA. Give it with --scada PATH.")
    if campaign.design != "site" and scada:
        raise InputError(f"{name} does not read SCADA. Leave out --scada, or plan `site`.")
    bins = wind_bins(read_scada(scada, campaign.reading, workspace), campaign.site) if scada else []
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
    path: Annotated[Path, typer.Argument(help="A plan's folder, or a table of cases.")],
    deck: Annotated[
        Path | None, typer.Option(metavar="FST", help="The OpenFAST model's main file.")
    ] = None,
    openfast: Annotated[
        str | None, typer.Option(metavar="PROGRAM", help="[default: openfast]")
    ] = None,
    turbsim: Annotated[
        str | None, typer.Option(metavar="PROGRAM", help="[default: turbsim]")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The dataset to make. [default: the folder's name]")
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
    """Run the unfinished cases with TurbSim and OpenFAST, and ingest the results.

    The deck, the programs and --set are remembered in the folder's campaign.yaml. The exit code
    is 1 if a case failed.
    """
    from windfatigue.campaigns.config import Campaign
    from windfatigue.campaigns.folder import find_cases, locked, stored_campaign
    from windfatigue.campaigns.results import Destination, write_failures
    from windfatigue.campaigns.running import Runs

    if write_only and collect:
        raise InputError(
            "Give --write-only before the cases are run and --collect after, not both."
        )
    table = find_cases(path)
    stored = stored_campaign(table.parent)
    campaign = _changed(stored or Campaign(), overrides)
    given = {"deck": deck, "openfast": openfast, "turbsim": turbsim}
    simulation = campaign.simulation.replace(**{key: at for key, at in given.items() if at})
    campaign = campaign.replace(simulation=simulation.anchored())
    destination = None if write_only else Destination.of(table, name)
    with locked(table.parent):
        runs = Runs(table, campaign)
        if campaign != stored:
            campaign.write(table.parent)
        if destination is None:
            _print_folders(runs.write(), as_json)
            return
        with open_cluster(workers, cluster) as pool:
            failures = runs.unfinished() if collect else runs.run(pool)
            write_failures(failures, table.parent)
            if runs.outputs:
                failures += destination.ingest(runs, campaign, pool)
                write_failures(failures, table.parent)
    finished = len(runs.cases) - len(failures)
    dataset = destination.name if finished else None
    if as_json:
        failed = [asdict(failure) for failure in failures]
        print_json({"dataset": dataset, "finished": finished, "failed": failed})
    else:
        _print_failures(failures, runs.folder)
        if dataset:
            print(f"{finished:,} cases are in {dataset}. Next: windfatigue train data={dataset}")
    if failures:
        raise typer.Exit(CASES_FAILED)


group.command("next")(next_cases)
group.command()(validate)


@group.command()
def wake(
    field: Annotated[Path, typer.Argument(help="A TurbSim .bts file of the ambient wind.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .bts file to write.")],
    rotor_diameter: Annotated[float, typer.Option(help="Metres.")],
    spacing: Annotated[float, typer.Option(help="Rotor diameters behind the upstream turbine.")],
    thrust_coefficient: Annotated[float, typer.Option(help="The upstream turbine's.")],
    wake_y: Annotated[float, typer.Option(help="Metres to the left, looking downwind.")] = 0.0,
    turbulence_intensity: Annotated[
        float | None, typer.Option(help="Ambient, as a fraction. [default: the field's at its hub]")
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


def _changed(campaign: "Campaign", overrides: list[str] | None, **given: Any) -> "Campaign":
    values = apply_overrides(campaign.model_dump(mode="json"), overrides)
    return campaign.parse(values | {key: at for key, at in given.items() if at is not None})


def _print_folders(folders: list[Path], as_json: bool) -> None:
    if as_json:
        print_json({"folders": folders})
        return
    for folder in folders:
        print(folder)
    logger.info("Run each folder's run.sh, then this command with --collect.")


def _print_failures(failures: list["Failure"], runs: Path) -> None:
    if failures:
        print_table(["failed", "program", "message"], map(astuple, failures))
        logger.info("Their logs are in %s. A further run repeats only the unfinished cases.", runs)
