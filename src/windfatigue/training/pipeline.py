"""The stages of dvc.yaml. Each writes under outputs/pipeline/, as no stage may under data/."""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from windfatigue.atomic import atomic_folder, write_text
from windfatigue.datasets.loading import Data, load_data
from windfatigue.formats.tables import read_table, write_table
from windfatigue.prediction.metrics import overall
from windfatigue.training.composition import compose
from windfatigue.training.results import Result
from windfatigue.training.runner import Runner
from windfatigue.workspace import Workspace

_PLOTTED_ROWS = 5000


def _folder(workspace: Workspace) -> Path:
    return workspace.outputs / "pipeline"


def check(workspace: Workspace, overrides: Sequence[str]) -> list[str]:
    """Raise for the check's errors, and return its warnings."""
    with Runner(workspace) as runner:
        report = runner.plan(compose(workspace, overrides)).check
    write_text(_folder(workspace) / "check.html", report.html)
    return list(report.warnings)


def prepare(workspace: Workspace, overrides: Sequence[str]) -> Data:
    """Read the raw files into one table in the product's names and units."""
    # The model is none of this stage's business, so a change of it does not run it again.
    kept = [word for word in overrides if word.lstrip("+~").startswith(("data", "experiment"))]
    data = load_data(workspace, compose(workspace, kept).data)
    with atomic_folder(_folder(workspace) / "prepared") as folder:
        data.save(folder)
    return data


def train(workspace: Workspace, overrides: Sequence[str]) -> list[Result]:
    folder = _folder(workspace)
    config = compose(workspace, overrides).replace(result=str(folder / "result.json"))
    with Runner(workspace) as runner:
        runner.use(config.data, Data.load(folder / "prepared"))
        results = runner.run([runner.plan(config)])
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
    folder = _folder(workspace)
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
