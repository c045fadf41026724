"""`windfatigue lifetime`."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from windfatigue.cli.arguments import (
    DeriveOption,
    DespikeFlag,
    KeepExtremesFlag,
    argument,
    option,
    output_option,
    parse_channels,
    parse_formulas,
)
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.errors import InputError, warn

logger = logging.getLogger(__name__)

app = typer.Typer()
Number = float | None
Text = str | None
Texts = list[str] | None


@app.command()
def lifetime(
    context: typer.Context,
    paths: Annotated[
        list[Path], argument("PATH...", "Runs, folders or patterns of them; or a dataset.")
    ],
    cases: Annotated[
        Path | None, option("CSV", "Each run's wind speed, state, and weight or count.")
    ] = None,
    channels: Annotated[
        Texts,
        option(
            "NAME[:M]",
            "A load, and its Wöhler exponents. [default: every force and moment]",
            "--channel",
            "-c",
        ),
    ] = None,
    derive: DeriveOption = None,
    output: Annotated[
        Path | None, output_option("PATH", "A folder for the page and the tables, or a page.")
    ] = None,
    years: Annotated[Number, option("YEARS", "The life. [default: 20]", "--years")] = None,
    neq: Annotated[Number, option("N", "Equivalent cycles in the life. [default: 1 Hz]")] = None,
    iec_class: Annotated[Text, option("I|II|III", "The climate. [default: II]")] = None,
    mean_wind_speed: Annotated[Number, option("M/S", "Of a Weibull climate.")] = None,
    weibull_scale: Annotated[Number, option("M/S", "Its A, in place of the mean.")] = None,
    weibull_shape: Annotated[Number, option("K", "Its shape. [default: 2]")] = None,
    cut_in: Annotated[Number, option("M/S", "[default: half a bin below the cases]")] = None,
    cut_out: Annotated[Number, option("M/S", "[default: half a bin above the cases]")] = None,
    availability: Annotated[
        Number, option("FRACTION", "The rest goes to the parked cases. [default: 1]")
    ] = None,
    sn_curve: Annotated[
        Texts,
        option(
            "NAME=RANGE,CYCLES[,KNEE,M2]",
            "A point of a channel's S–N curve; the cycles at its knee, and its second slope.",
        ),
    ] = None,
    ultimate_load: Annotated[
        Texts, option("NAME=LOAD", "For --goodman, and without --sn-curve for MLife's curve.")
    ] = None,
    goodman: Annotated[
        bool, typer.Option("--goodman", help="Correct for the mean, by the ultimate load.")
    ] = False,
    transient: Annotated[Number, option("SECONDS", "Drop the samples before this time.")] = None,
    duration: Annotated[
        Number, option("SECONDS", "Count this long, and refuse less, except of events.")
    ] = None,
    residue: Annotated[Literal["half", "repeat"] | None, typer.Option(help="As for del.")] = None,
    method: Annotated[Literal["exact", "fatpack"], typer.Option(help="As for del.")] = "exact",
    despike: DespikeFlag = False,
    keep_extremes: KeepExtremesFlag = False,
    hub_wind: Annotated[Text, option("NAME", "The hub's wind, if its name is not known.")] = None,
    turbine: Annotated[Text, option("NAME", "One of several in the runs.")] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Leave out the cases that cannot be used.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Sum load cases to lifetime DELs and damage.

    It prints a table in a terminal, and CSV when piped. It needs no workspace.
    """
    from windfatigue.formats.tables import json_rows, write_table
    from windfatigue.load_cases.options import LifetimeOptions
    from windfatigue.load_cases.report import report_lifetime

    given: dict[str, Any] = {
        key: value
        for key, value in context.params.items()
        if key in LifetimeOptions.model_fields and value is not None
    }
    given["channels"] = parse_channels(channels or ())
    given["derive"] = parse_formulas(derive) or None
    given["sn_curve"] = {name: text.split(",") for name, text in _by_name(sn_curve).items()}
    given["ultimate_load"] = _by_name(ultimate_load)
    life = report_lifetime(paths, LifetimeOptions.parse(given), output)
    if as_json:
        print_json({"channels": json_rows(life.table)} | life.description)
    elif sys.stdout.isatty():
        keys = ["channel", "m", "lifetime_del", "unit", "damage", "life_years", "worst_case"]
        shown = life.table.filter([*keys, "direction", "min", "max"]).dropna(axis=1, how="all")
        print_table(list(shown), shown.astype(object).to_numpy().tolist())
    else:
        write_table(life.table, None)
    sys.stdout.flush()
    logger.info("\n".join(life.basis))
    for note in life.notes:
        warn(note)
    logger.info(f"Wrote {output}" if output else "For the page and each case's share, give -o DIR.")


def _by_name(entries: list[str] | None) -> dict[str, str]:
    values = {name.strip(): text for name, _, text in (e.rpartition("=") for e in entries or ())}
    if entries and len(values) < len(entries):
        raise InputError(f"A channel is given twice in {' '.join(entries)}. Keep one.")
    return values
