"""`windfatigue ingest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.arguments import CasesOption, reading_with
from windfatigue.cli.clusters import ClusterOption, WorkersOption, open_cluster
from windfatigue.cli.overrides import SetOption, apply_overrides
from windfatigue.errors import InputError, listing

if TYPE_CHECKING:
    from windfatigue.cluster import Cluster
    from windfatigue.training.intake import Intake

app = typer.Typer()


@app.command()
def ingest(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH...", help="A folder of simulation outputs, or SCADA and load tables."
        ),
    ],
    name: Annotated[str, typer.Option(help="The dataset's name, for data=NAME.")],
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
        str | None, typer.Option(help="The turbine's name, where the files give none.")
    ] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Leave out and record the outputs that are unusable.")
    ] = False,
    histories: Annotated[
        bool, typer.Option("--histories", help="Keep time histories, for a virtual sensor.")
    ] = False,
    overrides: SetOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
) -> None:
    """Make a versioned dataset of simulation outputs or SCADA."""
    from windfatigue.datasets.simulations.sources import is_simulation_source
    from windfatigue.training.intake import Intake
    from windfatigue.workspace import Workspace

    intake = Intake.of(Workspace.find(), name)
    if not histories and not is_simulation_source(paths[0]):
        if cases or channels or skip_bad:
            raise InputError(
                f"--cases, --channel and --skip-bad are for simulation outputs, and {paths[0]} "
                "holds none. Check the path."
            )
        return _ingest_tables(intake, paths, turbine, overrides)
    if len(paths) > 1:
        raise InputError("Time series are ingested by the folder. Name one that holds all.")
    given = {"cases": cases, "channels": _exponents(channels), "turbine": turbine}
    values = {key: value for key, value in (given | {"skip_bad": skip_bad}).items() if value}
    if histories and (cases or skip_bad):
        raise InputError("--histories takes neither --cases nor --skip-bad. Leave them out.")
    with open_cluster(workers, cluster) as pool:
        run = _ingest_histories if histories else _ingest_simulations
        return run(intake, paths[0], apply_overrides(values, overrides), pool)


def _exponents(channels: list[str] | None) -> dict[str, str | None]:
    parts = (channel.rpartition(":") for channel in channels or ())
    return {name if colon else last: last if colon else None for name, colon, last in parts}


def _ingest_simulations(
    intake: "Intake", source: Path, values: dict[str, Any], cluster: "Cluster"
) -> None:
    from windfatigue.datasets.simulations.options import SimulationOptions
    from windfatigue.training.intake import add_simulations

    options = SimulationOptions.parse(values)
    report = add_simulations(intake.workspace, source, intake.name, options, cluster)
    counts = f"{report.read:,} read, {report.reused:,} unchanged, {len(report.skipped):,} skipped"
    print(f"{intake.name}: {report.rows:,} runs ({counts}).")
    print(f"Conditions: {listing(report.inputs)}")
    print(f"Series: {listing([*report.series, *report.accelerations], most=12) or 'none'}")
    print(f"Targets: {listing(report.targets, most=12)}")
    print(f"They are in {intake.config_file}. Next:\n  windfatigue train data={intake.name}")


def _ingest_histories(
    intake: "Intake", source: Path, values: dict[str, Any], cluster: "Cluster"
) -> None:
    from windfatigue.datasets.histories.ingest import HistoryOptions, usual_targets
    from windfatigue.datasets.schema import RECORD
    from windfatigue.training.intake import add_histories

    options = HistoryOptions.parse(values)
    dataset = add_histories(intake, source, options, cluster)
    minutes, records = len(dataset) / options.rate / 60, dataset.table[RECORD].nunique()
    print(f"{intake.name}: {minutes:,.0f} minutes at {options.rate:g} Hz, in {records:,} records.")
    targets = usual_targets(dataset)
    for name, column in dataset.schema.columns.items():
        use = "target" if name in targets else "input"
        print(
            f"  {use} {name} ({column.unit or 'no unit'}){f': {column.role}' * bool(column.role)}"
        )
    print(f"They are in {intake.config_file}. Next:\n  windfatigue train data={intake.name}")


def _ingest_tables(
    intake: "Intake", paths: list[Path], turbine: str | None, overrides: list[str] | None
) -> None:
    from windfatigue.cli.descriptions import print_dataset
    from windfatigue.datasets.description import describe_dataset
    from windfatigue.datasets.screening import find_faults
    from windfatigue.errors import warn
    from windfatigue.training.intake import add_exports

    reading = reading_with(intake.reading, overrides)
    exports = add_exports(intake, paths, reading.replace(turbine=turbine or reading.turbine))
    print_dataset(describe_dataset(exports.dataset, exports.reading, exports.notes))
    if faults := find_faults(exports.dataset):
        warn(f"Faults found: {len(faults)}. `windfatigue inspect {intake.name}` lists them.")
    print(f"\nCorrect the mapping in {intake.config_file} if need be.", end=" ")
    named = "" if exports.dataset.schema.dels else " data.targets=[COLUMN]"
    print(f"Next:\n  windfatigue train data={intake.name}{named}")
