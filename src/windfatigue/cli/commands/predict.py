"""`windfatigue predict`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from windfatigue.cli.arguments import (
    CasesOption,
    ModelArgument,
    SetOption,
    argument,
    option,
    output_option,
    reading_with,
)
from windfatigue.errors import InputError, warn

app = typer.Typer()
logger = logging.getLogger(__name__)


@app.command()
def predict(
    model: ModelArgument,
    files: Annotated[
        list[Path], argument("FILE...", "Tables, simulation outputs, TurbSim fields, or a dataset.")
    ],
    output: Annotated[
        Path | None,
        output_option("FILE", "A .csv or .parquet file. [default: CSV on standard output]"),
    ] = None,
    cases: CasesOption = None,
    dels: Annotated[
        Path | None, option("FILE", "For a virtual sensor: write ten-minute DELs here too.")
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Predict loads, with their bounds and expected damage."""
    from windfatigue.formats.tables import write_table
    from windfatigue.prediction.model import identified
    from windfatigue.prediction.periods import ten_minute_table
    from windfatigue.registry.store import Store
    from windfatigue.registry.versions import open_model

    _check_outputs([path for path in (output, dels) if path], [*files, *filter(None, [cases])])
    loaded = open_model(Store.open(), model)
    if dels and loaded.kind.keeps_rows:
        raise InputError(f"--dels counts time histories, and {model} predicts none. Leave it out.")
    rows = loaded.read_files(files, reading_with(loaded.reading, overrides), cases)
    outcome = loaded.predict_rows(rows)
    predictions = identified(rows, outcome.predictions)
    if dels:
        turbine = loaded.preparation.turbine
        write_table(ten_minute_table(rows, outcome.predictions, loaded.task, turbine), dels)
    del rows  # writing needs the memory
    predictions.attrs = loaded.description
    write_table(predictions, output)
    for name, column in loaded.task.targets.items():
        logger.info("%s: %s", name, column.definition)
    if loaded.preparation.source.simulated:
        logger.info("The model was fitted on simulated data.")
    for note in outcome.notes:
        warn(note)
    if output:
        logger.info("Wrote %s rows to %s", f"{len(predictions):,}", output)


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace what is needed."""
    from windfatigue.formats.tables.writer import require_table_suffix

    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError(f"--output and --dels both name {outputs[0]}. Give each its own file.")
    for path in outputs:
        require_table_suffix(path)
        if path.exists() and any(_is_read(path, source) for source in inputs):
            raise InputError(f"{path} is an input too, and would be lost. Name another output.")


def _is_read(path: Path, source: Path) -> bool:
    """`source` is a file, a folder, or a pattern that the shell has not expanded."""
    if source.is_dir():
        return path.resolve().is_relative_to(source.resolve())
    return (
        path.samefile(source) if source.exists() else path.absolute().match(str(source.absolute()))
    )
