"""`windfatigue ingest` and `inspect`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.cli.arguments import (
    CasesOption,
    ClusterOption,
    SetOption,
    WorkersOption,
    apply_overrides,
    open_cluster,
    parse_channels,
    reading_with,
)
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError, listing, warn

if TYPE_CHECKING:
    from windfatigue.cluster import Cluster
    from windfatigue.ingestion.destination import Destination, Kind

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
    from windfatigue.ingestion.destination import Destination
    from windfatigue.ingestion.ingest import remembered
    from windfatigue.workspace import Workspace

    destination = Destination.of(Workspace.find(), name, reset=reset)
    kind = _kind(destination, paths, histories)
    destination.require_kind(kind)
    if kind == "tables":
        if cases or channels or skip_bad:
            raise InputError(
                f"--cases, --channel and --skip-bad are for simulation outputs, and {paths[0]} "
                "holds none. Check the path."
            )
        _ingest_tables(destination, paths, turbine, overrides)
        return
    if len(paths) > 1:
        raise InputError("Time series are ingested by the folder. Name one that holds all.")
    if kind == "histories" and (cases or skip_bad):
        raise InputError("Time histories take neither --cases nor --skip-bad. Leave them out.")
    flags = {"cases": cases, "channels": _exponents(channels), "turbine": turbine}
    given = {key: value for key, value in (flags | {"skip_bad": skip_bad}).items() if value}
    earlier = remembered(destination)
    values = apply_overrides(earlier | given, overrides)
    run = _ingest_histories if kind == "histories" else _ingest_simulations
    run(destination, paths[0], values, earlier, open_cluster(workers, cluster))
    print(
        f"They are in {destination.config_file}. Next:\n  windfatigue train data={destination.name}"
    )


def _kind(destination: "Destination", paths: list[Path], histories: bool) -> "Kind":
    from windfatigue.ingestion.sources import is_simulation_source

    destination.require_outside(paths)
    for path in paths:
        if not path.exists() and not any(mark in str(path) for mark in "*?["):
            raise InputError(f"{path} does not exist. Check the path.")
    if histories:
        return "histories"
    if not is_simulation_source(paths[0]):
        return "tables"
    return (
        "histories"
        if destination.receipt and destination.receipt.kind == "histories"
        else "simulations"
    )


def _exponents(channels: list[str] | None) -> dict[str, float | None]:
    exponents = parse_channels(channels or ())
    if several := [name for name, given in exponents.items() if len(given) > 1]:
        raise InputError(
            f"A dataset has one DEL for each channel, and {several[0]} is given several exponents. "
            "Choose one, or ingest under another --name for each."
        )
    return {name: given[0] if given else None for name, given in exponents.items()}


def _ingest_simulations(
    destination: "Destination", source: Path, values: Values, earlier: Values, cluster: "Cluster"
) -> None:
    from windfatigue.ingestion.destination import names_in, read_config
    from windfatigue.ingestion.ingest import add_simulations, parse_options
    from windfatigue.ingestion.simulations.options import SimulationOptions

    options = parse_options(SimulationOptions, values, earlier)
    with cluster:
        report = add_simulations(
            destination.workspace,
            source,
            destination.name,
            options,
            cluster,
            reset=destination.reset,
        )
    counts = f"{report.read:,} read, {report.reused:,} unchanged, {len(report.skipped):,} skipped"
    written = read_config(destination.config_file)  # with the user's changes
    inputs = names_in(written.get("inputs")) or report.inputs
    chosen = names_in(written.get("targets")) or report.schema.dels
    exponents = {name: report.schema.columns[name].wohler_exponent for name in chosen}
    targets = (f"{name} (m = {m:g})" if m else name for name, m in exponents.items())
    print(f"{destination.name}: {report.rows:,} runs ({counts}).")
    print(f"Conditions: {listing(inputs)}")
    print(f"Series: {listing(report.series, most=12) or 'none'}")
    print(f"Targets: {listing(targets, most=13)}")


def _ingest_histories(
    destination: "Destination", source: Path, values: Values, earlier: Values, cluster: "Cluster"
) -> None:
    from windfatigue.datasets.schema import RECORD
    from windfatigue.ingestion.histories.ingest import HistoryOptions
    from windfatigue.ingestion.ingest import add_histories, parse_options

    options = parse_options(HistoryOptions, values, earlier)
    with cluster:
        dataset = add_histories(destination, source, options, cluster)
    minutes, records = len(dataset) / options.rate / 60, dataset.table[RECORD].nunique()
    print(
        f"{destination.name}: {minutes:,.0f} minutes at {options.rate:g} Hz in {records:,} records."
    )
    for name, column in dataset.schema.columns.items():
        use = "target" if column.counting_exponent else "input"
        role = f": {column.role}" if column.role else ""
        print(f"  {use} {name} ({column.unit or 'no unit'}){role}")


def _ingest_tables(
    destination: "Destination", paths: list[Path], turbine: str | None, overrides: list[str] | None
) -> None:
    from windfatigue.datasets.screening import find_faults
    from windfatigue.ingestion.ingest import add_tables
    from windfatigue.ingestion.inspection import describe_dataset

    reading = reading_with(destination.reading, overrides)
    exports = add_tables(destination, paths, reading.replace(turbine=turbine or reading.turbine))
    print_dataset(describe_dataset(exports.dataset, exports.reading, exports.notes))
    if faults := find_faults(exports.dataset):
        warn(f"Faults found: {len(faults)}. `windfatigue inspect {destination.name}` lists them.")
    print(f"\nCorrect the mapping in {destination.config_file} if need be.", end=" ")
    named = "" if exports.dataset.schema.dels else " data.targets=[COLUMN]"
    print(f"Next:\n  windfatigue train data={destination.name}{named}")


@app.command()
def inspect(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A file, a folder, or a dataset's name.")
    ],
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a file or dataset holds, and its faults."""
    from windfatigue.ingestion import inspection
    from windfatigue.training.composition import data_settings

    about = inspection.inspect(
        path, lambda reading: reading_with(reading, overrides), data_settings
    )
    if as_json:
        print_json(about)
        return
    if "columns" in about:
        print_dataset(about)
    elif "files" in about:
        print(f"{about['path']}: {len(about['files']):,} readable outputs\n")
        keys = ("format", "duration", "time_step", "channels")
        kinds = Counter(tuple(file[key] for key in keys) for file in about["files"])
        header = ["files", "format", "duration (s)", "step (s)", "channels"]
        print_table(header, ((count, *kind) for kind, count in kinds.most_common()))
    else:
        print_record(about)
    print_list("Problems", about["problems"])
    if not about["problems"]:
        print("\nNo problems were found.")


def print_dataset(about: dict[str, Any]) -> None:
    kind = {"simulations": "simulations", "scada": "rows of SCADA"}.get(about["kind"], "rows")
    simulated = " (simulated)" if about["simulated"] and about["kind"] != "simulations" else ""
    print(f"{about['name']}: {about['rows']:,} {kind}{simulated}")
    turbines = (f"{name} ({rows:,})" for name, rows in about["turbines"].items())
    print(f"Turbines: {listing(turbines, most=12)}")
    if about["first"]:
        every = f", every {about['period']:g} s" if about["period"] else ""
        print(f"From {about['first']} to {about['last']} UTC{every}")
    for key, headers in about["keys"].items():
        print(f"The {key} is read from {listing(headers)}")
    if series := about["series"]:
        names = listing((channel["name"] for channel in series["channels"]), most=12)
        print(f"Series: {series['samples']} samples at {series['rate']:g} Hz of {names}")
    print()
    keys = ["name", "unit", "wohler_exponent", "equivalent_cycles", "min", "mean", "max", "missing"]
    header = ["column", "unit", "m", "Neq", "min", "mean", "max", "missing"]
    rows = [[column[key] for key in keys] for column in about["columns"]]
    if any(column["headers"] not in ([], [column["name"]]) for column in about["columns"]):
        header.insert(0, "header")
        for row, column in zip(rows, about["columns"], strict=True):
            row.insert(0, listing(column["headers"], most=2))
    print_table(header, rows)
    print_list("Notes", about["notes"])


def print_record(about: dict[str, Any]) -> None:
    facts = f"{about['samples']:,} samples, {about['time_step']:g} s apart, {about['duration']:g} s"
    print(f"{about['path']}: {about['format']}, {facts}")
    if "grid" in about:
        (left, right), (bottom, top) = about["y"], about["z"]
        periodic = "periodic" if about["periodic"] else "not periodic"
        print(f"A {about['grid']} grid, y {left:g} to {right:g} m, z {bottom:g} to {top:g} m")
        print(f"Hub at {about['hub_height']:g} m, {about['hub_speed']:.4g} m/s, {periodic}")
    print()
    keys = ["name", "unit", "min", "mean", "max", "std"]
    print_table(["channel", *keys[1:]], ([each[key] for key in keys] for each in about["channels"]))


def print_list(heading: str, items: list[str]) -> None:
    if items:
        print(f"\n{heading}:", *(f"- {item}" for item in items), sep="\n")
