"""`windfatigue export`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from windfatigue.cli.arguments import argument, output_option

logger = logging.getLogger(__name__)

app = typer.Typer()


@app.command()
def export(
    model: Annotated[str, argument("MODEL", "One turbine's, such as free.nrel5mw or scada.T03@3.")],
    output: Annotated[Path, output_option("FILE.onnx", "The file to write.")],
) -> None:
    """Write a model as a file that ONNX Runtime runs alone.

    The file gives the columns of `predict`, and is checked against the model first.
    """
    from windfatigue.api import portable

    logger.info("Wrote %s, which agrees with the model.", portable.export(model, output))
