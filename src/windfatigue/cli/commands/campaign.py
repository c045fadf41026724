"""`campaign`: plan a dataset of simulations, run it, extend it and check it."""

import logging
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windfatigue.api.clusters import open_cluster
from windfatigue.cli.arguments import (
    ClusterOption,
    ModelArgument,
    SetOption,
    WorkersOption,
    apply_overrides,
    argument,
    option,
    output_option,
    reading_with,
)
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError, warn
from windfatigue.workspace import Workspace

if TYPE_CHECKING:
    from windfatigue.campaigns.config import Campaign

logger = logging.getLogger(__name__)

MOST_NEXT_CASES = 1024

app = typer.Typer()
group = typer.Typer(no_args_is_help=True)
app.add_typer(group, name="campaign", help="Plan, run, extend and check simulations.")

ScadaOption = Annotated[
    list[Path] | None,
    option("PATH", "A site's SCADA: a file, a folder or a dataset. May be repeated."),
]


@group.command()
def plan(
    name: Annotated[
        str,
        argument("NAME", "free, wake, derate, offshore, site, or another file in conf/campaign/."),
    ],
    output: Annotated[Path, output_option("DIR", "The campaign's folder.")],
    count: Annotated[
        int | None, option("N", "Conditions; for a site, in each wind-speed bin.", min=1)
    ] = None,
    scada: ScadaOption = None,
    overrides: SetOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the folder's plan instead of extending it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write or extend a table of cases, DIR/cases.csv."""
    from windfatigue.campaigns.cases import CASES_FILE, named_campaign, site_bins, write_plan

    workspace = Workspace.search() or Workspace(Path.cwd())
    campaign = named_campaign(workspace, name, None if overwrite else output)
    campaign = _changed(campaign, overrides, count)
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
    path: Annotated[Path, argument("PATH", "A plan's folder, or a table of cases.")],
    deck: Annotated[Path | None, option("FST", "The OpenFAST model's main file.")] = None,
    openfast: Annotated[
        str | None, option("PROGRAM", "Its name or path. [default: openfast]")
    ] = None,
    turbsim: Annotated[
        str | None, option("PROGRAM", "Its name or path. [default: turbsim]")
    ] = None,
    name: Annotated[
        str | None, option("NAME", "The dataset to make. [default: the folder's name]", "--name")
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
    from windfatigue.campaigns.cases import find_cases, locked, stored_campaign
    from windfatigue.campaigns.config import Campaign
    from windfatigue.campaigns.running import RUNS, CaseFolders, run_campaign

    if write_only and collect:
        raise InputError(
            "Give --write-only before the cases are run and --collect after, not both."
        )
    table = find_cases(path)
    campaign = _changed(stored_campaign(table.parent) or Campaign(), overrides, count=None)
    given = {"deck": deck, "openfast": openfast, "turbsim": turbsim}
    simulation = campaign.simulation.replace(**{key: at for key, at in given.items() if at})
    campaign = campaign.replace(simulation=simulation.anchored())
    if write_only:
        with locked(table.parent):
            folders = CaseFolders(table, campaign).write()
        if as_json:
            print_json({"paths": folders})
            return
        for folder in folders:
            print(folder)
        logger.info("Run each folder's run.sh, then this command with --collect.")
        return
    results = run_campaign(table, campaign, name, open_cluster(workers, cluster), collect)
    if as_json:
        print_json(asdict(results))
    elif results.failed:
        print_table(["failed", "program", "message"], map(astuple, results.failed))
        logs = table.parent / RUNS
        logger.info("Their logs are in %s. A further run repeats only the unfinished cases.", logs)
    if (name := results.dataset) and not as_json:
        print(f"{results.finished:,} cases are in {name}. Next: windfatigue train data={name}")
    if results.failed:
        raise typer.Exit(1)


@group.command("next")
def next_cases(
    model: ModelArgument,
    count: Annotated[int, option("N", "Cases to propose.", min=1, max=MOST_NEXT_CASES)] = 16,
    output: Annotated[
        Path | None,
        output_option(
            "PATH",
            "A campaign's folder, whose table is extended, or a table to write. "
            "[default: CSV on stdout]",
        ),
    ] = None,
    mean_wind_speed: Annotated[
        float | None, option("M/S", "Of the Weibull climate. [default: 8.5]")
    ] = None,
    weibull_shape: Annotated[
        float | None, option("K", "Of the Weibull climate. [default: 2]")
    ] = None,
    iref: Annotated[
        float | None, option("FRACTION", "IEC reference turbulence. [default: 0.14]")
    ] = None,
    shear: Annotated[float | None, option("EXPONENT", "Of the climate. [default: 0.14]")] = None,
    scada: ScadaOption = None,
    pool: Annotated[Path | None, option("TABLE", "Choose among these cases.")] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose the cases that best pin down lifetime damage.

    The climate is a Weibull, or that of --scada, or that of the model's own data.site.
    """
    from windfatigue.campaigns.lifetime import Weibull
    from windfatigue.campaigns.proposal import add_next_cases, table_path
    from windfatigue.campaigns.trained import Trained
    from windfatigue.formats.tables import write_table
    from windfatigue.ingestion.loading import wind_records
    from windfatigue.ingestion.scada import ReadOptions

    given = {"mean_wind_speed": mean_wind_speed, "weibull_shape": weibull_shape, "iref": iref}
    given = {key: value for key, value in given.items() if value is not None}
    if scada and given:
        raise InputError(
            "--scada gives the climate, so leave out the Weibull's options and --iref."
        )
    wind = Weibull.parse(given if shear is None else given | {"shear": shear})
    table = output and table_path(output)
    trained = Trained(Workspace.find(), model)
    records, climate = None, str(wind)
    if scada or (trained.settings.site and not given):
        site = trained.site(scada, reading_with(ReadOptions(), overrides))
        records, climate = wind_records(site), f"the wind of {site.name}"
    elif overrides:
        warn("--set says how to read SCADA, and none is read, so it has no effect. Give --scada.")
    logger.info("Lifetime damage is for %s.", climate)
    cases, dels = add_next_cases(trained, count, wind, records, pool, table)
    rows = [
        (d.target, d.lifetime_del, d.unit, f"±{d.uncertainty:.2%}", f"±{d.uncertainty_after:.2%}")
        for d in dels
    ]
    if as_json:
        listed = cases.astype(object).where(cases.notna(), None).to_dict("records")
        print_json({"path": table, "dels": [vars(each) for each in dels], "cases": listed})
    elif table is None:
        write_table(cases, None)
        for row in rows:
            logger.info("Lifetime %s: %.5g %s, %s now and %s after these runs", *row)
    else:
        print_table(["target", "lifetime DEL", "unit", "1σ now", "1σ after"], rows)
        print(f"{table}: {len(cases):,} new cases. Next: windfatigue campaign run {table}")


@group.command()
def validate(
    model: ModelArgument,
    scada: ScadaOption = None,
    output: Annotated[
        Path | None,
        output_option("PATH", "An .html file or a folder. [default: outputs/validation/]"),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare a model and its runs with a site's SCADA.

    The SCADA is by default that of the model's own data.site.
    """
    from windfatigue.atomic import write_text
    from windfatigue.campaigns.trained import Trained
    from windfatigue.campaigns.validation import SCADA_COLUMNS, Validation
    from windfatigue.campaigns.validation_report import findings, page, summary, verdict
    from windfatigue.ingestion.scada import ReadOptions
    from windfatigue.pages import page_path

    workspace = Workspace.find()
    trained = Trained(workspace, model)
    path = page_path(output or workspace.outputs / "validation", trained.version.name)
    also = [*SCADA_COLUMNS, *trained.predictor.task.inputs]
    site = trained.site(scada, reading_with(ReadOptions(), overrides), also)
    validation = Validation(trained, site)
    write_text(path, page(validation))
    if as_json:
        print_json({"path": path, **summary(validation)})
        return
    print(verdict(validation))
    for finding in findings(validation):
        print(f"  {'holds' if finding.holds else 'FAILS'}  {finding.message}")
    print(path)


@group.command()
def wake(
    field: Annotated[Path, argument("BTS", "A TurbSim field of the ambient wind.")],
    output: Annotated[Path, output_option("BTS", "The field to write.")],
    rotor_diameter: Annotated[float, option("METRES", "Of both turbines.")],
    spacing: Annotated[float, option("DIAMETERS", "The distance to the upstream turbine.")],
    thrust_coefficient: Annotated[float, option("CT", "The upstream turbine's.")],
    wake_y: Annotated[
        float, option("METRES", "The wake's centre, to the left looking downwind.")
    ] = 0.0,
    turbulence_intensity: Annotated[
        float | None, option("FRACTION", "Ambient. [default: the field's at its hub]")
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


def _changed(campaign: "Campaign", overrides: list[str] | None, count: int | None) -> "Campaign":
    values = campaign.model_dump(mode="json")
    for override in overrides or ():
        values = apply_overrides(values, [override])
        if isinstance(values["turbine"], str):  # now, so that a later turbine.KEY changes that one
            values["turbine"] = campaign.parse({"turbine": values["turbine"]}).turbine.model_dump()
    return campaign.parse(values | ({} if count is None else {"count": count}))
