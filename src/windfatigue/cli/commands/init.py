"""`windfatigue init`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Made if need be. By default, this folder.")
    ] = Path(),
) -> None:
    """Make a workspace, with the configuration and the sample."""
    from windfatigue.training.scaffold import create_workspace

    workspace = create_workspace(folder)
    print(f"The workspace is in {workspace.root}. From there, try:")
    print("  windfatigue train model=tcn data=wake")
