"""The command `del`, which needs no workspace."""

import csv
import math
import sys
from dataclasses import replace
from typing import Annotated, Any, Literal

import typer

from windfatigue.cli.arguments import (
    DeriveOption,
    DespikeFlag,
    KeepExtremesFlag,
    argument,
    option,
    parse_channels,
    parse_formulas,
)
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError

app = typer.Typer()


@app.command("del")
def del_(
    files: Annotated[
        list[str],
        argument("FILE...", "Simulators' outputs or measured records; folders; patterns."),
    ],
    channels: Annotated[
        list[str],
        option(
            "NAME:M",
            "A channel and its Wöhler exponent, or several: TwrBsMyt:3,4,5. Repeat for more.",
            "--channel",
            "-c",
        ),
    ],
    derive: DeriveOption = None,
    neq: Annotated[
        float | None, option("N", "Equivalent cycles. [default: the duration in seconds]")
    ] = None,
    transient: Annotated[
        float | None, option("SECONDS", "Drop the samples before this time.")
    ] = None,
    duration: Annotated[
        float | None,
        option(
            "SECONDS",
            "Count this long, after the transient or else up to the end, and refuse less.",
        ),
    ] = None,
    residue: Annotated[
        Literal["half", "repeat"] | None,
        typer.Option(
            help="Unclosed cycles are halves, or closed by repetition. "
            "[default: half; for fatpack, repeat]"
        ),
    ] = None,
    method: Annotated[
        Literal["exact", "fatpack"], typer.Option(help="fatpack matches that package's results.")
    ] = "exact",
    ultimate_load: Annotated[
        float | None, option("LOAD", "Apply Goodman's correction, in the one channel's unit.")
    ] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Leave out the files that cannot be used.")
    ] = False,
    despike: DespikeFlag = False,
    keep_extremes: KeepExtremesFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Compute the damage-equivalent loads of files.

    It prints a table in a terminal, and CSV when piped.
    """
    exponents = parse_channels(channels)
    if bare := [name for name, given in exponents.items() if not given]:
        raise InputError(
            f"--channel {bare[0]} has no Wöhler exponent. Write it as in --channel TwrBsMyt:4."
        )
    for flag, value in (("neq", neq), ("duration", duration), ("ultimate-load", ultimate_load)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{flag} must be a positive number, not {value:g}.")
    if transient is not None and not 0 <= transient < math.inf:
        raise InputError(f"--transient must be a time of 0 s or more, not {transient:g}.")
    if ultimate_load is not None and len(exponents) > 1:
        raise InputError("An ultimate load belongs to one channel. Run the command for each.")

    from windfatigue.ingestion.simulations.derived import directions_of, parse_derived
    from windfatigue.ingestion.simulations.file_loads import Request, loads_of_files
    from windfatigue.ingestion.sources import expand

    request = Request(exponents, neq, transient, duration, method, residue, ultimate_load)
    derived = parse_derived(parse_formulas(derive))
    request = replace(request, derived=derived, despike=despike, keep_extremes=keep_extremes)
    results = loads_of_files(expand(files), request, skip_bad=skip_bad)
    has_rose = any(directions_of(derived, name) for name in exponents)
    header = ("file", "channel", "m", "neq", "del", *["direction"] * has_rose)
    rows: list[tuple[Any, ...]] = [
        (str(file.path), name, _plain(m), _plain(cycles), value, *[direction] * has_rose, unit)
        for file in results
        for name, m, cycles, value, unit, direction in file.loads
    ]
    if as_json:
        print_json([dict(zip((*header, "unit"), row, strict=True)) for row in rows])
    elif sys.stdout.isatty():
        print_table((*header, "unit"), rows)
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(header)
        writer.writerows((_as_text(row[0]), _as_text(row[1]), *row[2:-1]) for row in rows)


def _plain(number: float) -> float:
    return int(number) if number.is_integer() else number


def _as_text(cell: str) -> str:
    """As `formats.tables` guards a cell from spreadsheets. Importing that would double the time."""
    return f"'{cell}" if cell.lstrip("'").startswith(tuple("=+-@\t\r\n＝＋－＠")) else cell
