"""`windfatigue train`."""

from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def train(
    overrides: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[OVERRIDE...]", help="Such as model=tcn data=wake seed=1. See conf/."
        ),
    ] = None,
    multirun: Annotated[
        bool, typer.Option("--multirun", "-m", help="Run each combination: model=tcn,mlp.")
    ] = False,
    show_config: Annotated[
        bool, typer.Option("--show-config", help="Print the configuration, and train nothing.")
    ] = False,
) -> None:
    """Fit, evaluate and register a model for each turbine."""
    from windfatigue.cli.results import report_results
    from windfatigue.training.composition import compose_all
    from windfatigue.training.results import check_result_file
    from windfatigue.training.runner import Runner
    from windfatigue.workspace import Workspace

    workspace = Workspace.find()
    configs = compose_all(workspace, overrides or [], multirun)
    if show_config:
        print("---\n".join(config.to_yaml() for config in configs), end="")
        return
    check_result_file(configs)
    with Runner(workspace) as runner:
        results = runner.run([runner.plan(config) for config in configs])
    report_results(results)
