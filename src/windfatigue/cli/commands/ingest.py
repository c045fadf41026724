"""The commands that make a workspace and its datasets, and show what files hold."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windfatigue.api.clusters import open_cluster
from windfatigue.cli.arguments import (
    CasesOption,
    ClusterOption,
    DeriveOption,
    DespikeFlag,
    KeepExtremesFlag,
    SetOption,
    WorkersOption,
    apply_overrides,
    argument,
    option,
    parse_channels,
    parse_formulas,
    reading_with,
)
from windfatigue.cli.output import JsonFlag, print_json, print_list, print_table
from windfatigue.errors import InputError, listing

if TYPE_CHECKING:
    from windfatigue.ingestion.inspection import AboutChannel, AboutDataset
    from windfatigue.ingestion.simulations.ingest import IngestReport

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[
        Path, argument("[DIR]", "Made if need be. By default, this folder.")
    ] = Path(),
) -> None:
    """Make a workspace, with the configuration and the sample."""
    from windfatigue.training.scaffold import create_workspace

    workspace = create_workspace(folder)
    print(f"The workspace is in {workspace.root}. From there, try:")
    print("  windfatigue train model=tcn data=wake")


@app.command()
def ingest(
    paths: Annotated[
        list[Path],
        argument(
            "PATH...",
            "Files, folders or patterns of simulation outputs, or of SCADA and load tables. The "
            "dataset's own name stands for those of its last ingest.",
        ),
    ],
    name: Annotated[str, option("NAME", "The dataset's name, for data=NAME.", "--name")],
    cases: CasesOption = None,
    channels: Annotated[
        list[str] | None,
        option(
            "NAME[:M]",
            "A load to count, and its exponent. [default: every force and moment]",
            "--channel",
            "-c",
        ),
    ] = None,
    derive: DeriveOption = None,
    turbine: Annotated[
        str | None,
        option(
            "NAME|FILE",
            "Its name, as in conf/turbine/, or a windIO or .fst file that describes it.",
            "--turbine",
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
    despike: DespikeFlag = False,
    keep_extremes: KeepExtremesFlag = False,
    overrides: SetOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
) -> None:
    """Make a versioned dataset of simulation outputs or SCADA.

    Run again, it replaces the dataset, and keeps the earlier options unless they are given anew.
    """
    from windfatigue.ingestion.ingest import TablesReport, make_dataset
    from windfatigue.workspace import Workspace

    exponents = parse_channels(channels or ())
    if several := [channel for channel, given in exponents.items() if len(given) > 1]:
        raise InputError(
            f"A dataset has one DEL for each channel, and {several[0]} is given several exponents. "
            "Choose one, or ingest under another --name for each."
        )
    loads = {channel: given[0] if given else None for channel, given in exponents.items()}
    flags = {"cases": cases, "channels": loads, "turbine": turbine, "skip_bad": skip_bad}
    flags |= {"despike": despike, "keep_extremes": keep_extremes}
    given = {k: v for k, v in (*flags.items(), ("derive", parse_formulas(derive))) if v}
    space = Workspace.find()
    made = make_dataset(
        space,
        paths,
        name,
        given,
        open_cluster(workers, cluster),
        histories=histories,
        reset=reset,
        changed=lambda values: apply_overrides(values, overrides),
    )
    config_file, named = space.config_file("data", name), ""
    if isinstance(made, TablesReport):
        _print_dataset(made.about)
        print_list("Notes", made.about.notes)
        print(f"\nCorrect the mapping in {config_file} if need be.", end=" ")
        named = "" if made.schema.dels else " data.targets=[COLUMN]"
    else:
        (_print_histories if made.schema.kind == "histories" else _print_runs)(name, made)
        print(f"They are in {config_file}.", end=" ")
    print(f"Next:\n  windfatigue train data={name}{named}")


def _print_runs(name: str, made: "IngestReport") -> None:
    from windfatigue.ingestion.selection import beside_series
    from windfatigue.signals.catalogue import split_name

    schema = made.schema
    counts = f"{made.read:,} read, {made.reused:,} unchanged, {len(made.skipped):,} skipped"
    print(f"{name}: {made.rows:,} runs ({counts}).\n")
    channels = {split_name(n)[0]: c.role for n, c in schema.columns.items() if c.statistic}
    described = {name: sensor.description for name, sensor in schema.sensors.items()}
    _print_roles(channels, described)
    if turbine := schema.turbine:
        known = turbine.model_dump(exclude_none=True).items()
        print(f"Turbine: {', '.join(f'{k} {v:g}' for k, v in known if isinstance(v, float))}")
    else:
        print("Turbine: not described (see --turbine), so it is estimated from the training runs")
    print(f"Conditions: {listing(made.inputs, most=20)}")
    print(f"Series: {listing(schema.series.names, most=14) if schema.series else 'none'}")
    if schema.series and (controls := beside_series(schema, made.inputs, schema.series)):
        print(f"Inputs beside the series: {listing(controls, most=20)}")
    exponents = {name: schema.columns[name].wohler_exponent for name in made.targets}
    targets = (f"{name} (m = {m:g})" if m else name for name, m in exponents.items())
    print(f"Targets: {listing(targets, most=20)}")
    if others := [name for name in schema.dels if name not in made.targets]:
        print(f"Counted, but not targets: {listing(others, most=20)}")


def _print_roles(roles: dict[str, str | None], descriptions: dict[str, str]) -> None:
    """The channels of each role, the hub's wind first."""
    from windfatigue.signals import catalogue

    rows = []
    for role in (*catalogue.roles(), None):
        names = [name for name in roles if roles[name] == role]
        if len(names) == 1 and descriptions.get(names[0]):
            names = [f"{names[0]} ({descriptions[names[0]]})"]
        if names or role == "wind_speed":
            rows.append([catalogue.label_of(role) or "not known", listing(names, 6) or "none"])
    print_table(["taken for", "channels"], rows)
    print()


def _print_histories(name: str, made: "IngestReport") -> None:
    assert made.schema.history is not None
    rate = made.schema.history.rate
    print(f"{name}: {made.rows / rate / 60:,.0f} minutes at {rate:g} Hz, in {made.read:,} records.")
    for channel, column in made.schema.columns.items():
        use = "target" if column.counting_exponent else "input"
        role = f": {column.role}" if column.role else ""
        print(f"  {use} {channel} ({column.unit or 'no unit'}){role}")


@app.command()
def inspect(
    path: Annotated[Path, argument("PATH", "A file, a folder, or a dataset's name.")],
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a file or dataset holds, and its faults."""
    from pydantic import TypeAdapter

    from windfatigue.ingestion import inspection
    from windfatigue.training.composition import data_settings

    about = inspection.inspect(
        path, lambda reading: reading_with(reading, overrides), data_settings
    )
    if as_json:
        print_json(TypeAdapter(type(about)).dump_python(about, mode="json"))
        return
    if isinstance(about, inspection.AboutDataset):
        _print_dataset(about)
    elif isinstance(about, inspection.AboutFolder):
        print(f"{about.path}: {len(about.files):,} readable outputs\n")
        kinds = Counter(astuple(file)[1:] for file in about.files)
        header = ["files", "format", "duration (s)", "step (s)", "channels"]
        print_table(header, ((count, *kind) for kind, count in kinds.most_common()))
        print()
        descriptions = {each.name: each.description for each in about.channels}
        _print_roles({each.name: each.role for each in about.channels}, descriptions)
    else:
        facts = f"{about.samples:,} samples, {about.time_step:g} s apart, {about.duration:g} s"
        print(f"{about.path}: {about.format}, {facts}")
        if isinstance(about, inspection.AboutField):
            (left, right), (bottom, top) = about.y, about.z
            periodic = "periodic" if about.periodic else "not periodic"
            print(f"A {about.grid} grid, y {left:g} to {right:g} m, z {bottom:g} to {top:g} m")
            print(f"Hub at {about.hub_height:g} m, {about.hub_speed:.4g} m/s, {periodic}")
        elif isinstance(about, inspection.AboutRecord):
            print(f"Hub wind: {about.hub_wind or 'no channel is known as that'}")
        keys = ["name", "unit", "min", "mean", "max", "std", "role", "wohler_exponent"]
        _print_channels(about.channels, [*keys, "description"], "channel")
    print_list("Notes", [note for note in about.notes if note not in about.problems])
    print_list("Problems", about.problems)
    if about.unrecognised:
        print(f"\nNot recognised, and so hardly checked: {listing(about.unrecognised, most=20)}.")
    elif not about.problems:
        print("\nNo problems were found.")


def _print_dataset(about: "AboutDataset") -> None:
    kind = {"simulations": "simulations", "scada": "rows of SCADA"}.get(about.kind, "rows")
    simulated = " (simulated)" if about.simulated and about.kind != "simulations" else ""
    print(f"{about.name}: {about.rows:,} {kind}{simulated}")
    turbines = (f"{name} ({rows:,})" for name, rows in about.turbines.items())
    print(f"Turbines: {listing(turbines, most=12)}")
    if about.first:
        every = f", every {about.period:g} s" if about.period else ""
        print(f"From {about.first} to {about.last} UTC{every}")
    for key, headers in about.keys.items():
        print(f"The {key} is read from {listing(headers)}")
    if series := about.series:
        names = listing(series.names, most=12)
        print(f"Series: {series.samples} samples at {series.rate:g} Hz of {names}")
    renamed = any(column.headers not in ([], [column.name]) for column in about.columns)
    keys = ["name", "unit", "wohler_exponent", "equivalent_cycles", "min", "mean", "max", "missing"]
    _print_channels(about.columns, [*["headers"] * renamed, *keys, "role"], "column")
    if about.labels:
        print(f"\nKept as text, which no model takes: {listing(about.labels, most=20)}")


def _print_channels(channels: Sequence["AboutChannel"], keys: list[str], noun: str) -> None:
    """A field that no channel has gets no column."""
    from windfatigue.signals.catalogue import label_of

    rows: list[dict[str, Any]] = [vars(each) | {"role": label_of(each.role)} for each in channels]
    for row in rows:
        row["headers"] = listing(row.get("headers", ()), most=2)
    keys = [key for key in keys if any(row[key] not in (None, "") for row in rows)]
    titles = {"name": noun, "headers": "header", "role": "taken for"}
    titles |= {"wohler_exponent": "m", "equivalent_cycles": "Neq"}
    print()
    print_table([titles.get(key, key) for key in keys], ([row[k] for k in keys] for row in rows))
