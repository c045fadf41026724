"""`windfatigue ingest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.arguments import CasesOption, reading_with
from windfatigue.cli.channels import parse_channels
from windfatigue.cli.clusters import ClusterOption, WorkersOption, open_cluster
from windfatigue.cli.overrides import SetOption, apply_overrides
from windfatigue.errors import InputError, listing, warn

if TYPE_CHECKING:
    from windfatigue.cluster import Cluster
    from windfatigue.training.intake import Intake
    from windfatigue.training.intake.receipt import Kind

app = typer.Typer()

Values = dict[str, Any]


@app.command()
def ingest(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH...", help="A folder of simulation outputs, or SCADA and load tables."
        ),
    ],
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The dataset's name, for data=NAME.")
    ],
    cases: CasesOption = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(
            "--channel",
            "-c",
            metavar="NAME[:M]",
            help="A load to count, and its exponent. [default: every force and moment]",
        ),
    ] = None,
    turbine: Annotated[
        str | None,
        typer.Option(
            "--turbine", metavar="NAME", help="The turbine's name, where the files give none."
        ),
    ] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Leave out and record the outputs that are unusable.")
    ] = False,
    histories: Annotated[
        bool, typer.Option("--histories", help="Keep time histories, for a virtual sensor.")
    ] = False,
    reset: Annotated[
        bool, typer.Option("--reset", help="Forget this dataset's earlier options and its YAML.")
    ] = False,
    overrides: SetOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
) -> None:
    """Make a versioned dataset of simulation outputs or SCADA.

    Run again, it replaces the dataset, and keeps the earlier options unless they are given anew.
    """
    from windfatigue.training.intake import Intake
    from windfatigue.training.intake.options import remembered
    from windfatigue.workspace import Workspace

    intake = Intake.of(Workspace.find(), name, reset=reset)
    kind = _kind(intake, paths, histories)
    intake.require_kind(kind)
    if kind == "tables":
        if cases or channels or skip_bad:
            raise InputError(
                f"--cases, --channel and --skip-bad are for simulation outputs, and {paths[0]} "
                "holds none. Check the path."
            )
        _ingest_tables(intake, paths, turbine, overrides)
        return
    if len(paths) > 1:
        raise InputError("Time series are ingested by the folder. Name one that holds all.")
    if kind == "histories" and (cases or skip_bad):
        raise InputError("Time histories take neither --cases nor --skip-bad. Leave them out.")
    flags = {"cases": cases, "channels": _exponents(channels), "turbine": turbine}
    given = {key: value for key, value in (flags | {"skip_bad": skip_bad}).items() if value}
    earlier = remembered(intake)
    values = apply_overrides(earlier | given, overrides)
    run = _ingest_histories if kind == "histories" else _ingest_simulations
    run(intake, paths[0], values, earlier, open_cluster(workers, cluster))
    print(f"They are in {intake.config_file}. Next:\n  windfatigue train data={intake.name}")


def _kind(intake: "Intake", paths: list[Path], histories: bool) -> "Kind":
    from windfatigue.datasets.simulations.sources import is_simulation_source

    intake.require_outside(paths)
    for path in paths:
        if not path.exists() and not any(mark in str(path) for mark in "*?["):
            raise InputError(f"{path} does not exist. Check the path.")
    if histories:
        return "histories"
    if not is_simulation_source(paths[0]):
        return "tables"
    return "histories" if intake.receipt and intake.receipt.kind == "histories" else "simulations"


def _exponents(channels: list[str] | None) -> dict[str, float | None]:
    exponents = parse_channels(channels or ())
    if several := [name for name, given in exponents.items() if len(given) > 1]:
        raise InputError(
            f"A dataset has one DEL for each channel, and {several[0]} is given several exponents. "
            "Choose one, or ingest under another --name for each."
        )
    return {name: given[0] if given else None for name, given in exponents.items()}


def _ingest_simulations(
    intake: "Intake", source: Path, values: Values, earlier: Values, cluster: "Cluster"
) -> None:
    from windfatigue.datasets.simulations.options import SimulationOptions
    from windfatigue.training.intake import add_simulations
    from windfatigue.training.intake.config_file import names_in, read_config
    from windfatigue.training.intake.options import parse_options

    options = parse_options(SimulationOptions, values, earlier)
    with cluster:
        report = add_simulations(
            intake.workspace, source, intake.name, options, cluster, reset=intake.reset
        )
    counts = f"{report.read:,} read, {report.reused:,} unchanged, {len(report.skipped):,} skipped"
    written = read_config(intake.config_file)  # with the user's changes
    inputs = names_in(written.get("inputs")) or report.inputs
    chosen = names_in(written.get("targets")) or report.schema.dels
    exponents = {name: report.schema.columns[name].wohler_exponent for name in chosen}
    targets = (f"{name} (m = {m:g})" if m else name for name, m in exponents.items())
    print(f"{intake.name}: {report.rows:,} runs ({counts}).")
    print(f"Conditions: {listing(inputs)}")
    print(f"Series: {listing(report.series, most=12) or 'none'}")
    print(f"Targets: {listing(targets, most=13)}")


def _ingest_histories(
    intake: "Intake", source: Path, values: Values, earlier: Values, cluster: "Cluster"
) -> None:
    from windfatigue.datasets.histories.ingest import HistoryOptions
    from windfatigue.datasets.schema import RECORD
    from windfatigue.training.intake import add_histories
    from windfatigue.training.intake.options import parse_options

    options = parse_options(HistoryOptions, values, earlier)
    with cluster:
        dataset = add_histories(intake, source, options, cluster)
    minutes, records = len(dataset) / options.rate / 60, dataset.table[RECORD].nunique()
    print(f"{intake.name}: {minutes:,.0f} minutes at {options.rate:g} Hz, in {records:,} records.")
    for name, column in dataset.schema.columns.items():
        use = "target" if column.counting_exponent else "input"
        role = f": {column.role}" if column.role else ""
        print(f"  {use} {name} ({column.unit or 'no unit'}){role}")


def _ingest_tables(
    intake: "Intake", paths: list[Path], turbine: str | None, overrides: list[str] | None
) -> None:
    from windfatigue.cli.descriptions import print_dataset
    from windfatigue.datasets.description import describe_dataset
    from windfatigue.datasets.screening import find_faults
    from windfatigue.training.intake import add_exports

    reading = reading_with(intake.reading, overrides)
    exports = add_exports(intake, paths, reading.replace(turbine=turbine or reading.turbine))
    print_dataset(describe_dataset(exports.dataset, exports.reading, exports.notes))
    if faults := find_faults(exports.dataset):
        warn(f"Faults found: {len(faults)}. `windfatigue inspect {intake.name}` lists them.")
    print(f"\nCorrect the mapping in {intake.config_file} if need be.", end=" ")
    named = "" if exports.dataset.schema.dels else " data.targets=[COLUMN]"
    print(f"Next:\n  windfatigue train data={intake.name}{named}")
