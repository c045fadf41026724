"""The whole `predict` command, on one simulation's output and on 5 million rows of SCADA.

All the data is simulated. The TCN is the main job's, but trained for one epoch, which does not
change its work in predicting. The commands take turns, after one run that fills Numba's cache.

The 5 million rows repeat the sample's six gauged turbines at later dates, in one Parquet file. The
bare script reads that, calls each turbine's XGBoost boosters on its rows and writes a file of as
many columns. It checks no input, computes no bounds, damage or domain, and leaves out the smooth
trend that the boosters correct.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, Timed, needs_shared, show, timed, train, windfatigue, workspace

from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model
from windfatigue.workspace import SAMPLE, Workspace

ROWS = 5_000_000
BARE = """
import numpy as np, pandas as pd, xgboost

rows = pd.read_parquet("large.parquet")
features = rows.filter(regex="^(wind|power|pitch|generator|nacelle)")
angles = np.radians(features[[f"nacelle_position_{each}" for each in ("mean", "min", "max")]])
features = np.hstack([features.to_numpy(), np.cos(angles.to_numpy())])
out = rows[["turbine", "timestamp"]].copy()
for target in range(2):
    values = np.empty(len(rows))
    for turbine, places in rows.groupby("turbine").indices.items():
        booster = xgboost.Booster(model_file=f"{turbine}-{target}.ubj")
        scaled = (features[places] - np.load(f"{turbine}.npy")[0]) / np.load(f"{turbine}.npy")[1]
        values[places] = booster.inplace_predict(scaled)
    for column in range(4):
        out[f"{target}_{column}"] = values + column
out.assign(in_domain=True).to_parquet("bare.parquet")
"""


def write_rows_and_boosters(root: Path) -> None:
    farm = pd.read_parquet(SAMPLE / "scada" / "scada.parquet").dropna(subset="blade_flap_del")
    turns = range(1 + ROWS // len(farm))
    later = (farm.assign(timestamp=farm["timestamp"] + pd.Timedelta(weeks=12 * n)) for n in turns)
    pd.concat(later)[:ROWS].to_parquet(root / "large.parquet", index=False)
    for turbine, predictor in open_model(Store.open(Workspace(root)), "scada").by_turbine.items():
        encoding = predictor.surrogate.encoding
        np.save(root / f"{turbine}.npy", np.float32([encoding.centre, encoding.scale]))
        for target, booster in enumerate(predictor.surrogate.members[0].boosters):
            booster.save_model(root / f"{turbine}-{target}.ubj")


def medians(runs: int, *commands: Callable[[], Timed]) -> list[Timed]:
    turns = [[command() for command in commands] for _ in range(runs)]
    return [sorted(own, key=lambda t: t.seconds)[runs // 2] for own in zip(*turns, strict=True)]


def ratio(ours: Timed, other: Timed) -> str:
    return f"{ours.seconds / other.seconds:.2f}× ({ours.seconds:.1f} s, {other.seconds:.1f} s)"


def main() -> None:
    needs_shared()
    output = SHARED / "nrel5mw" / "wake" / "raw" / "wake_001.outb"
    with workspace() as root:
        train("model=tcn", "data=wake", "model.max_epochs=1", cwd=root)
        train("model=xgboost", "data=scada", cwd=root)
        # Elsewhere, since a command's peak memory starts from this process's own.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_rows_and_boosters, root).result()
        predict = partial(windfatigue, "predict", cwd=root)
        python = partial(timed, sys.executable, "-c", cwd=root)
        predict("wake.nrel5mw", output), predict("scada", "data/scada")
        one, imports = medians(
            5, partial(predict, "wake.nrel5mw", output), partial(python, "import mlflow, torch")
        )
        many, bare = medians(
            3, partial(predict, "scada", "large.parquet", "-o", "p.parquet"), partial(python, BARE)
        )
    rows = [
        [
            "one `.outb` with the TCN, against importing MLflow and torch; medians of five",
            ratio(one, imports),
            "at most 1.2×",
        ],
        [
            "5 million rows, against the bare script; medians of three",
            ratio(many, bare),
            "at most 1.5×",
        ],
        [
            "their peak memory",
            f"{many.megabytes:,.0f} MB (the bare script: {bare.megabytes:,.0f} MB)",
            "under 1,000 MB",
        ],
    ]
    show("Predicting", ["figure", "measured", "target"], rows)


if __name__ == "__main__":
    main()
