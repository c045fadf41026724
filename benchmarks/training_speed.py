"""Whole `train` commands, each in a new workspace, on simulated data.

The long table is turbine T01 of the farm in ../shared, or else the sample's T01 repeated at later
dates. The plain script reads the same file and sets a fifth of its weeks aside. For each load it
fits five `XGBRegressor`s with the settings of conf/model/xgboost.yaml, early stopping among them,
and predicts their held-out folds; then a sixth on all five folds with their mean number of trees,
which predicts the test weeks and is saved. It has all the cores too. It checks, screens,
calibrates, plots and tracks nothing, and fits no trend. On so many rows `train` takes three folds,
and not five. Each of the two runs twice, in turn, and the shorter time counts.

For the busy core, commands are held to two cores, which they share with an endless Python loop.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from harness import FARM, Timed, show, timed, train, workspace

from windfatigue.workspace import SAMPLE

PLAIN = """
import numpy as np, pandas as pd, yaml
from xgboost import XGBRegressor

settings = yaml.safe_load(open("conf/model/xgboost.yaml")) | {"max_bin": 64}
for ours in ("family", "trend", "target_transform", "folds", "search"):
    del settings[ours]
rows = pd.read_parquet("long.parquet").dropna()
inputs = rows.filter(regex="^(wind|power|pitch|generator|nacelle)").to_numpy()
weeks = (rows["timestamp"] - rows["timestamp"].min()).dt.days.to_numpy() // 7
fitted, folds = weeks % 5 > 0, weeks // 5 % 5
for load in rows.filter(like="_del"):
    values, trees = np.sqrt(rows[load].to_numpy().clip(0)), []
    for fold in range(5):
        own, held = fitted & (folds != fold), fitted & (folds == fold)
        model = XGBRegressor(**settings)
        model.fit(inputs[own], values[own], eval_set=[(inputs[held], values[held])], verbose=False)
        model.predict(inputs[held])
        trees.append(model.best_iteration + 1)
    final = settings | {"n_estimators": round(np.mean(trees)), "early_stopping_rounds": None}
    model = XGBRegressor(**final).fit(inputs[fitted], values[fitted])
    model.predict(inputs[~fitted])
    model.save_model(f"{load}.ubj")
"""
BESIDE_A_BUSY_CORE = (
    "data=scada data.turbines=[T01] model=xgboost",
    "data=scada data.turbines=[T01] data.targets=[blade_flap_del] data.size=1000 model=gp",
    "data=free model=tcn",
)


def fresh(*overrides: str, threads: int | None = None) -> Timed:
    with workspace() as root:
        return train(*overrides, cwd=root, threads=threads)[1]


def on_file(path: Path) -> Timed:
    return fresh("data=scada", "model=xgboost", "data.name=one", f"data.path={path}")


def against(ours: Timed, other: Timed) -> str:
    return f"{ours.seconds / other.seconds:.2f}× ({ours.seconds:.1f} s, {other.seconds:.1f} s)"


def long_table() -> list[list[str]]:
    only = [("turbine", "==", "T01")]
    short = pd.read_parquet(SAMPLE / "scada" / "scada.parquet", filters=only)
    if FARM.is_dir():
        long = pd.read_parquet(FARM / "scada.parquet", filters=only)
    else:
        later = (short["timestamp"] + pd.Timedelta(weeks=12 * turn) for turn in range(8))
        long = pd.concat([short.assign(timestamp=stamps) for stamps in later])
    with workspace() as root:
        short.to_parquet(root / "short.parquet", index=False)
        long.to_parquet(root / "long.parquet", index=False)
        pairs = [
            (on_file(root / "long.parquet"), timed(sys.executable, "-c", PLAIN, cwd=root))
            for _ in range(2)
        ]
        few = on_file(root / "short.parquet")
    ours, plain = (min(side, key=lambda took: took.seconds) for side in zip(*pairs, strict=True))
    times = len(long) / len(short)
    return [
        [
            f"one turbine's {len(long):,} rows with XGBoost, against the plain script",
            against(ours, plain),
            "at most 1.0×",
        ],
        [
            f"the same, against the sample's {len(short):,} rows",
            f"{against(ours, few)}; memory {ours.megabytes / few.megabytes:.1f}×",
            f"at most {1.2 * times:.0f}×",
        ],
    ]


@contextmanager
def busy_core() -> Iterator[None]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as loop:
        try:
            yield
        finally:
            loop.kill()


def main() -> None:
    six = f"{fresh('data=scada', 'model=xgboost').seconds:.0f} s"
    rows = [*long_table(), ["the sample's six turbines with XGBoost", six, "under 60 s"]]
    show("On an idle machine", ["figure", "measured", "target"], rows)
    with busy_core():
        pairs = {
            words: against(fresh(*words.split()), fresh(*words.split(), threads=1))
            for words in BESIDE_A_BUSY_CORE
        }
    rows = [[f"`{words}`", measured, "at most 1.1×"] for words, measured in pairs.items()]
    show("Beside a busy core", ["training", "against `OMP_NUM_THREADS=1`", "target"], rows)


if __name__ == "__main__":
    main()
