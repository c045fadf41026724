"""Write workspaces/VERSION.zip: what a user of this release has stored, from made-up data.

Run it once for a release that changes a stored format. The archives of earlier releases stay as
they are, and test_workspaces.py opens them all.
"""

import json
import os
import runpy
import shlex
import sqlite3
import subprocess
import sys
from contextlib import chdir, closing
from pathlib import Path
from pkgutil import iter_modules
from tempfile import TemporaryDirectory
from zipfile import ZIP_LZMA, ZipFile

import pandas as pd

from windfatigue import __version__
from windfatigue.datasets.storage import read_dataset, write_dataset
from windfatigue.models import families
from windfatigue.workspace import SAMPLE

HERE = Path(__file__).resolve().parent
PRACTICE = runpy.run_path(str(HERE.parents[1] / "docs" / "journeys" / "practice_data.py"))

NETWORK = "model.hidden=[4] model.copies=1 model.max_epochs=3"
SPARSE = "model.max_iterations=2 model.inducing_points=8"
SMALL = {
    "ridge": "",
    "polynomial": "model.degree=2",
    "xgboost": "model.n_estimators=5 model.max_depth=2",
    "mlp": NETWORK,
    "gp": "model.max_iterations=3",
    "sparse_gp": SPARSE,
    "hetero_gp": f"{SPARSE} model.variance_points=4 model.max_steps=3",
    "ensemble": "model.members=[ridge,{family:polynomial,degree:2}]",
    "tcn": f"{NETWORK} model.filters=2 model.kernel_sizes=[3]",
    "virtual_sensor": "model.window=0.4",
    "periodic_gp": SPARSE,
}
RUNS = "data=runs data.targets=[GenPwr_mean,TwrBsMyt_del] model.folds=2"
GRID = "data=free data.targets=[TwrBsMyt_del] data.size=24 data.window=60 model.folds=1"
TOWER = "data=tower data.targets=[TwrBsMyt] model.folds=2"
# Each family's data and the file that it then predicts for, where those are not the runs.
OTHER_DATA = {
    "tcn": (GRID, "new/grid"),
    "virtual_sensor": (TOWER, "new/history.csv"),
    "periodic_gp": (TOWER, "new/history.csv"),
}
SWEEP = f"{RUNS} model=ridge sweep=optuna"
LEFT_OUT = (".git/", ".cache/", ".dvc/cache/", ".dvc/tmp/", "incoming/", "outputs/")


def windfatigue(command):
    print(command, file=sys.stderr)
    words = [sys.executable, "-m", "windfatigue", *shlex.split(command)]
    return subprocess.run(words, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout


def train(words):
    windfatigue(f"train {words} result=outputs/result.json")
    runs = json.loads(Path("outputs/result.json").read_bytes())["runs"]
    return f"{runs[0]['model']}@{runs[0]['version']}"


def write_inputs():
    Path("incoming").mkdir()
    PRACTICE["write_simulations"]()
    PRACTICE["write_farm"]()
    for path in sorted(Path("incoming/runs").iterdir())[40:]:
        path.unlink()
    scada = []
    with ZipFile("incoming/export.zip") as archive:
        for name in ("WTG01", "WTG02"):
            rows = pd.read_csv(archive.open(f"{name}.csv"), sep=";", dtype=str, nrows=1440)
            scada.append(rows.assign(Turbine=name))
    loads = pd.read_csv("incoming/loads.csv").query("turbine == 'WTG01'")[:1440]
    loads.to_csv("incoming/loads.csv", index=False)
    pd.concat(scada).to_csv("incoming/scada.csv", sep=";", index=False)

    Path("new/grid").mkdir(parents=True)
    pd.concat(rows[:24] for rows in scada).to_csv("new/scada.csv", sep=";", index=False)
    Path("incoming/new_case.out").rename("new/run.out")
    write_dataset(read_dataset(SAMPLE / "free", "free").take([0, 1]), Path("new/grid"))
    tower = read_dataset(SAMPLE / "tower", "tower").table
    history = tower[tower["record"] == tower["record"].iloc[-1]][-400:]
    history.select_dtypes("number").filter(regex="^(?!Tw)").to_csv("new/history.csv", index=False)


def fill():
    """Returns what the test needs to know."""
    write_inputs()
    windfatigue("ingest incoming/runs --name runs --turbine v1")
    windfatigue(
        "ingest incoming/scada.csv incoming/loads.csv incoming/layout.csv --name farm "
        "--set reading.time_zone=Europe/Paris"
    )
    inputs = {}
    for family in sorted(module.name for module in iter_modules(families.__path__)):
        data, new = OTHER_DATA.get(family, (RUNS, "new/run.out"))
        inputs[train(f"{data} model={family} {SMALL[family]}")] = new
    farm = "data=farm model=ridge model.folds=2 filter=normal neighbours=scada"
    inputs[train(farm)] = "new/scada.csv"
    train(f"{SWEEP} sweep.trials=2")
    for version in (1, 2):
        windfatigue(f"promote runs.v1@{version} --force --reason 'For the record'")
    windfatigue("campaign plan free -o campaigns/free --count 4")
    return {
        "predictions": [
            {"model": model, "file": new, "csv": windfatigue(f"predict {model} {new}")}
            for model, new in inputs.items()
        ],
        "models": json.loads(windfatigue("models --json")),
        "sweep": SWEEP,
    }


def is_kept(path):
    name = path.as_posix()
    laid = tuple(f"data/{folder.name}" for folder in SAMPLE.iterdir())
    bulky = path.suffix in (".png", ".html", ".lock")
    return path.is_file() and not bulky and not name.startswith((*LEFT_OUT, *laid))


def main():
    os.environ["LOGNAME"] = "engineer"
    with TemporaryDirectory() as folder, chdir(folder):
        windfatigue("init")
        Path("expected.json").write_text(json.dumps(fill(), indent=1), encoding="utf-8")
        for database in Path("mlruns").glob("*.db"):
            with closing(sqlite3.connect(database)) as connection:
                connection.execute("VACUUM")
        with ZipFile(HERE / "workspaces" / f"{__version__}.zip", "x", ZIP_LZMA) as archive:
            for path in filter(is_kept, sorted(Path().rglob("*"))):
                archive.write(path)


if __name__ == "__main__":
    main()
