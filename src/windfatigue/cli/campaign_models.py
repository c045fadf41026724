"""The commands of `campaign` that start from a trained model."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windfatigue.cli.arguments import ModelArgument, SetOption, reading_with
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError

if TYPE_CHECKING:
    from windfatigue.campaigns.proposal import Proposal

logger = logging.getLogger(__name__)

MOST_NEXT_CASES = 1024

ScadaOption = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="PATH", help="A site's SCADA: a file, a folder or a dataset. May be repeated."
    ),
]


def next_cases(
    model: ModelArgument,
    count: Annotated[
        int, typer.Option(min=1, max=MOST_NEXT_CASES, metavar="N", help="Cases to propose.")
    ] = 16,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A campaign's folder, whose table is extended, or a table to write. "
            "[default: CSV on stdout]",
        ),
    ] = None,
    mean_wind_speed: Annotated[
        float | None, typer.Option(metavar="M/S", help="Of the Weibull climate. [default: 8.5]")
    ] = None,
    weibull_shape: Annotated[
        float | None, typer.Option(metavar="K", help="Of the Weibull climate. [default: 2]")
    ] = None,
    iref: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="IEC reference turbulence. [default: 0.14]"),
    ] = None,
    shear: Annotated[
        float | None, typer.Option(metavar="EXPONENT", help="Of the climate. [default: 0.14]")
    ] = None,
    scada: ScadaOption = None,
    pool: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Choose among these cases.")
    ] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose the cases that best pin down lifetime damage.

    The climate is a Weibull, or that of --scada, or that of the model's own data.site.
    """
    from windfatigue.campaigns.lifetime import Weibull
    from windfatigue.campaigns.proposal import add_next_cases, table_path
    from windfatigue.campaigns.trained import Trained
    from windfatigue.ingestion.loading import wind_records
    from windfatigue.ingestion.scada import ReadOptions
    from windfatigue.workspace import Workspace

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
    logger.info("Lifetime damage is for %s.", climate)
    proposal = add_next_cases(trained, count, wind, records, pool, table)
    if as_json:
        print_json({"path": table, **proposal.summary()})
    else:
        _print_proposal(proposal, table)


def validate(
    model: ModelArgument,
    scada: ScadaOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="An .html file or a folder. [default: outputs/validation/]",
        ),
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
    from windfatigue.workspace import Workspace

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


def _print_proposal(proposal: "Proposal", table: Path | None) -> None:
    from windfatigue.formats.tables import write_table

    rows = [
        (d.target, d.lifetime_del, d.unit, f"±{d.uncertainty:.2%}", f"±{d.uncertainty_after:.2%}")
        for d in proposal.dels
    ]
    if table is None:
        write_table(proposal.cases, None)
        for row in rows:
            logger.info("Lifetime %s: %.5g %s, %s now and %s after these runs", *row)
        return
    print_table(["target", "lifetime DEL", "unit", "1σ now", "1σ after"], rows)
    print(f"{table}: {len(proposal.cases):,} new cases. Next: windfatigue campaign run {table}")
