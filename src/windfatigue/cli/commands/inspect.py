"""`windfatigue inspect`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from windfatigue.cli.arguments import reading_with
from windfatigue.cli.descriptions import print_dataset, print_list, print_record
from windfatigue.cli.output import JsonFlag, print_json, print_table
from windfatigue.cli.overrides import SetOption

app = typer.Typer()


@app.command()
def inspect(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A file, a folder, or a dataset's name.")
    ],
    overrides: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a file or dataset holds, and its faults."""
    from windfatigue.training import inspection

    about = inspection.inspect(path, lambda reading: reading_with(reading, overrides))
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
