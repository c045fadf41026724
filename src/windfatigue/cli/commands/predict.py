"""`windfatigue predict`."""

from pathlib import Path
from typing import Annotated

import typer

from windfatigue.cli.arguments import CasesOption, ModelArgument, reading_with
from windfatigue.cli.overrides import SetOption

app = typer.Typer()


@app.command()
def predict(
    model: ModelArgument,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Tables, simulation outputs, TurbSim fields, or a database."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .csv or .parquet file. [default: CSV on stdout]"),
    ] = None,
    cases: CasesOption = None,
    overrides: SetOption = None,
) -> None:
    """Predict loads, with their 90 % bounds and expected damage."""
    import logging

    from windfatigue.errors import InputError, warn
    from windfatigue.formats.tables import require_table_suffix, write_table
    from windfatigue.prediction.model import identified
    from windfatigue.registry.versions import load_model

    require_table_suffix(output)
    if output and output.exists() and any(f.exists() and output.samefile(f) for f in files):
        raise InputError(f"{output} is an input too, and would be lost. Name another output.")
    loaded = load_model(model)
    rows = loaded.read_files(files, reading_with(loaded.reading, overrides), cases)
    outcome = loaded.predict_rows(rows)
    predictions = identified(rows, outcome.predictions)
    del rows
    predictions.attrs = loaded.description
    write_table(predictions, output)
    logger = logging.getLogger(__name__)
    for name, column in loaded.task.targets.items():
        logger.info("%s: %s", name, column.definition)
    if loaded.preparation.source.simulated:
        logger.info("The model was fitted on simulated data.")
    for note in outcome.notes:
        warn(note)
    if output:
        logger.info("Wrote %s rows to %s", f"{len(predictions):,}", output)
