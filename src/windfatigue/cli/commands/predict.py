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
    dels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For a virtual sensor: write ten-minute DELs here too."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Predict loads, with their 90 % bounds and expected damage."""
    import logging

    from windfatigue.errors import InputError, warn
    from windfatigue.formats.tables import require_table_suffix, write_table
    from windfatigue.prediction.model import identified
    from windfatigue.registry.versions import load_model

    for path in filter(None, (output, dels)):
        require_table_suffix(path)
        if path.exists() and any(file.exists() and path.samefile(file) for file in files):
            raise InputError(f"{path} is an input too, and would be lost. Name another output.")
    loaded = load_model(model)
    if dels and not loaded.preparation.source.history:
        raise InputError(f"--dels counts time histories, and {model} predicts none. Leave it out.")
    rows = loaded.read_files(files, reading_with(loaded.reading, overrides), cases)
    outcome = loaded.predict_rows(rows)
    predictions = identified(rows, outcome.predictions)
    if dels:
        from windfatigue.prediction.periods import ten_minute_table

        turbine = loaded.preparation.turbine
        write_table(ten_minute_table(rows, outcome.predictions, loaded.task, turbine), dels)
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
