"""`windfatigue stage`, which dvc.yaml calls."""

from typing import Annotated, Literal

import typer

app = typer.Typer()


@app.command(hidden=True)
def stage(
    name: Literal["check", "prepare", "train", "report"],
    overrides: Annotated[list[str] | None, typer.Argument(metavar="[OVERRIDE...]")] = None,
) -> None:
    """Run one stage of dvc.yaml. Use `dvc repro` rather than this."""
    from windfatigue.cli.descriptions import print_list
    from windfatigue.cli.results import report_results
    from windfatigue.training import pipeline
    from windfatigue.workspace import Workspace

    workspace, words = Workspace.find(), overrides or []
    if name == "check":
        print_list("The data passed its check, with warnings", pipeline.check(workspace, words))
    elif name == "prepare":
        print(f"Prepared {pipeline.prepare(workspace, words):,} rows.")
    elif name == "train":
        report_results(pipeline.train(workspace, words))
    else:
        pipeline.report(workspace)
