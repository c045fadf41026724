"""The stages of dvc.yaml. Each writes under outputs/pipeline/, as no stage may under data/.

Each stage is a process of its own, and so imports only what it needs.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from windfatigue.atomic import atomic_folder, write_text
from windfatigue.errors import warn
from windfatigue.formats.tables import read_table, write_table
from windfatigue.prediction.metrics import overall
from windfatigue.workspace import Workspace

if TYPE_CHECKING:
    from windfatigue.training.recording import Result

_FOLDER = "pipeline"
_PLOTTED_ROWS = 5000


def check(workspace: Workspace, overrides: Sequence[str]) -> list[str]:
    """Raise for the check's errors, and return its warnings."""
    from windfatigue.ingestion.loading import load_data
    from windfatigue.training.composition import compose
    from windfatigue.training.plans import make_plan

    config = compose(workspace, overrides)
    report = make_plan(workspace, config, load_data(workspace, config.data)).check
    write_text(workspace.outputs / _FOLDER / "check.html", report.html)
    return list(report.warnings)


def prepare(workspace: Workspace, overrides: Sequence[str]) -> int:
    """Read the raw files into one table in the product's names and units, and count its rows."""
    from windfatigue.ingestion.loading import load_data
    from windfatigue.training.composition import compose

    # The model is none of this stage's business, so a change of it does not run it again.
    kept = [word for word in overrides if word.lstrip("+~").startswith(("data", "experiment"))]
    settings = compose(workspace, kept).data
    if not (workspace.root / Path(settings.path).expanduser()).is_relative_to(workspace.data):
        warn(
            f"{settings.path} lies outside data/, so `dvc repro` will not notice when it changes. "
            "Bring it in with `windfatigue ingest`."
        )
    data = load_data(workspace, settings)
    with atomic_folder(workspace.outputs / _FOLDER / "prepared") as folder:
        data.save(folder)
    return len(data.dataset)


def train(workspace: Workspace, overrides: Sequence[str]) -> list["Result"]:
    """Train on the prepared rows, and keep the test rows' predictions for `report`."""
    from windfatigue.ingestion.selection import Data
    from windfatigue.training.composition import compose
    from windfatigue.training.recording import write_results
    from windfatigue.training.runner import Runner

    folder = workspace.outputs / _FOLDER
    config = compose(workspace, overrides).replace(result=str(folder / "result.json"))
    with Runner(workspace) as runner:
        runner.use(config.data, Data.load(folder / "prepared"))
        results = runner.run([runner.plan(config)])
    write_results(results)
    parts = [
        pd.DataFrame(
            {
                "model": result.model,
                "target": target,
                "true_load": result.fit.tested.values([target])[:, 0],
                "predicted_load": result.fit.predictions[target].to_numpy(),
            }
        )
        for result in results
        if result.fit is not None
        for target in result.fit.metrics
    ]
    if parts:
        write_table(pd.concat(parts), folder / "predictions.parquet")
    return results


def report(workspace: Workspace) -> None:
    """For `dvc metrics` and `dvc plots`. Neither file holds anything that a rerun changes."""
    folder = workspace.outputs / _FOLDER
    runs = json.loads((folder / "result.json").read_bytes())["runs"]
    everything = {f"{run['model']} {t}": m for run in runs for t, m in run["metrics"].items()}
    shown = ("r2", "damage_error")
    each = {
        run["model"]: {
            target: {name: values[name] for name in shown if values.get(name) is not None}
            for target, values in run["metrics"].items()
        }
        for run in runs
    }
    write_text(folder / "metrics.json", json.dumps(overall(everything) | each, indent=1) + "\n")
    rows = read_table(folder / "predictions.parquet").frame
    scale = rows["true_load"].abs().groupby([rows["model"], rows["target"]]).transform("mean")
    loads = ["true_load", "predicted_load"]
    rows[loads] = rows[loads].div(scale.where(scale > 0, 1), axis=0)
    write_table(rows[:: 1 + len(rows) // _PLOTTED_ROWS], folder / "predicted_against_true.csv")
