"""`windfatigue reproduce`."""

from dataclasses import asdict
from typing import Annotated

import typer

from windfatigue.cli.output import JsonFlag, print_json, print_table

app = typer.Typer()

_SHOWN = ("r2", "rmse", "coverage", "damage_error")


@app.command()
def reproduce(
    run_id: Annotated[
        str, typer.Argument(metavar="RUN_ID", help="As `windfatigue models NAME` lists it.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Repeat a run on its recorded data, and compare.

    Exits 1 if the metrics differ.
    """
    from windfatigue.training import reproduction
    from windfatigue.workspace import Workspace

    found = reproduction.reproduce(Workspace.find(), run_id)
    if as_json:
        print_json({"run_id": run_id, "reproduced": found.same, **asdict(found)})
    else:
        rows = (
            [target, name, value, found.repeated[target].get(name), "" if same else "differs"]
            for target, values in found.recorded.items()
            for name, value in values.items()
            if not (same := found.agrees(target, name)) or name in _SHOWN
        )
        print_table(["target", "metric", "recorded", "now", ""], rows)
        verdict = "Reproduced: the metrics agree." if found.same else "The metrics differ."
        print(f"\n{verdict}", *found.changes, f"The new run is {found.new_run_id}.")
    if not found.same:
        raise typer.Exit(1)
