"""The commands of `campaign` that start from a trained model."""

import logging
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from windfatigue.cli.arguments import ModelArgument, reading_with
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.cli.overrides import SetOption
from windfatigue.errors import InputError

if TYPE_CHECKING:
    from windfatigue.campaigns.proposal import Proposal

logger = logging.getLogger(__name__)

ScadaOption = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="PATH", help="A site's SCADA: a file, a folder or a dataset. May be repeated."
    ),
]


def next_cases(
    model: ModelArgument,
    count: Annotated[int, typer.Option(min=1, max=1024, help="Cases to propose.")] = 16,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="A campaign's folder, whose table is extended, or a table to write. "
            "[default: CSV on stdout]",
        ),
    ] = None,
    mean_wind_speed: Annotated[
        float | None, typer.Option(help="Of the Weibull climate, in m/s. [default: 8.5]")
    ] = None,
    weibull_shape: Annotated[float | None, typer.Option(help="[default: 2]")] = None,
    iref: Annotated[
        float | None, typer.Option(help="IEC reference turbulence. [default: 0.14]")
    ] = None,
    shear: Annotated[float | None, typer.Option(help="Its exponent. [default: 0.14]")] = None,
    scada: ScadaOption = None,
    pool: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Choose among these cases.")
    ] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose the cases that most reduce the uncertainty of lifetime damage.

    The climate is a Weibull, or that of --scada, or that of the model's own data.site.
    """
    import pandas as pd

    from windfatigue.campaigns.cases import CASES_FILE, read_cases
    from windfatigue.campaigns.climate import Weibull
    from windfatigue.campaigns.folder import find_cases, locked, stored_campaign
    from windfatigue.campaigns.proposal import propose
    from windfatigue.campaigns.trained import Trained
    from windfatigue.datasets.exports import Reading
    from windfatigue.datasets.site import read_scada, wind_records
    from windfatigue.formats.tables import require_table_suffix, write_table
    from windfatigue.workspace import Workspace

    given = {"mean_wind_speed": mean_wind_speed, "weibull_shape": weibull_shape, "iref": iref}
    given = {key: value for key, value in given.items() if value is not None}
    if scada and given:
        raise InputError(
            "--scada gives the climate, so leave out the Weibull's options and --iref."
        )
    wind = Weibull.parse(given if shear is None else given | {"shear": shear})
    if output and (output.is_dir() or not output.suffix):
        output = output / CASES_FILE
    require_table_suffix(output)
    folder = output.parent if output and output.name == CASES_FILE else None
    pool = pool and find_cases(pool)
    if pool and output and pool.resolve() == output.resolve():
        raise InputError(f"{output} is the pool too. Name another output.")
    workspace = Workspace.find()
    trained = Trained.open(workspace, model)
    if not scada and not given and trained.settings.site:
        scada = [trained.settings.site_path(workspace)]
    site = read_scada(scada, reading_with(Reading(), overrides), workspace) if scada else None
    logger.info("Lifetime damage is for %s.", f"the wind of {site.name}" if site else wind)
    with locked(folder) if folder else nullcontext():
        earlier = read_cases(output) if folder and output and output.exists() else None
        campaign = stored_campaign(folder) if folder else None
        records = wind_records(site) if site else None
        proposal = propose(trained, count, wind, records, campaign, earlier, pool)
        if output or not as_json:
            write_table(pd.concat([earlier, proposal.cases], ignore_index=True), output)
    _report(proposal, output, as_json)


def validate(
    model: ModelArgument,
    scada: ScadaOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A page or a folder. [default: in outputs/validation/]"
        ),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare a model and its simulations with a site's SCADA, on one page.

    The SCADA is by default that of the model's own data.site.
    """
    from windfatigue.atomic import write_text
    from windfatigue.campaigns.trained import Trained
    from windfatigue.campaigns.validation import SCADA_COLUMNS, Validation
    from windfatigue.campaigns.validation_page import findings, page, summary, verdict
    from windfatigue.datasets.exports import Reading
    from windfatigue.datasets.site import read_scada
    from windfatigue.workspace import Workspace

    if output and (output.is_dir() or not output.suffix):
        output = output / "report.html"
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output} cannot name a page. End it in .html, or name a folder.")
    workspace = Workspace.find()
    trained = Trained.open(workspace, model)
    if not scada and not trained.settings.site:
        raise InputError(f"{trained.version} has no data.site. Give the SCADA with --scada PATH.")
    paths = scada or [trained.settings.site_path(workspace)]
    also = [*SCADA_COLUMNS, *trained.predictor.task.inputs]
    site = read_scada(paths, reading_with(Reading(), overrides), workspace, also)
    validation = Validation.of(trained, site)
    output = output or workspace.outputs / "validation" / f"{trained.version.name}.html"
    write_text(output, page(validation))
    if as_json:
        print_json({"path": output, **summary(validation)})
        return
    print(verdict(validation))
    for finding in findings(validation):
        print(f"  {'holds' if finding.holds else 'FAILS'}  {finding.text}")
    print(output)


def _report(proposal: "Proposal", output: Path | None, as_json: bool) -> None:
    if as_json:
        cases = proposal.cases.astype(object).where(proposal.cases.notna(), None)
        print_json({"path": output, "dels": proposal.dels, "cases": cases.to_dict("records")})
        return
    rows = [
        [each["target"], each["lifetime_del"], each["unit"]]
        + [f"±{each[key]:.2%}" for key in ("uncertainty", "uncertainty_after")]
        for each in proposal.dels
    ]
    if output is None:
        for row in rows:
            logger.info("Lifetime %s: %.5g %s, %s now and %s after these runs", *row)
        return
    print_table(["target", "lifetime DEL", "unit", "1σ now", "1σ after"], rows)
    print(f"{output}: {len(proposal.cases):,} new cases. Next: windfatigue campaign run {output}")
