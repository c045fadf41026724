"""Training and predicting on much SCADA, all of it simulated.

The larger farms repeat the sample's twelve weeks at later dates. The bare script reads the same
Parquet file, calls each turbine's boosters on its rows and writes a file of as many columns. It
computes no bounds, damage or domain, and leaves out the smooth trend that the boosters correct.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from harness import show, timed, train, windfatigue, workspace

from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model
from windfatigue.workspace import SAMPLE, Workspace

PREDICTED_ROWS = 5_000_000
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


def repeated(farm: pd.DataFrame, times: int) -> pd.DataFrame:
    later = (farm["timestamp"] + pd.Timedelta(weeks=12 * turn) for turn in range(times))
    return pd.concat([farm.assign(timestamp=stamps) for stamps in later], ignore_index=True)


def export_boosters(root: Path) -> None:
    for turbine, predictor in open_model(Store.open(Workspace(root)), "scada").by_turbine.items():
        encoding = predictor.surrogate.encoding
        np.save(root / f"{turbine}.npy", np.float32([encoding.centre, encoding.scale]))
        for target, booster in enumerate(predictor.surrogate.members[0].boosters):
            booster.save_model(root / f"{turbine}-{target}.ubj")


def main() -> None:
    farm = pd.read_parquet(SAMPLE / "scada" / "scada.parquet")
    with workspace() as root:
        runs, six = train("model=xgboost", "data=scada", cwd=root)
        # First, since a command's peak memory starts from this process's own.
        costs = []
        for times in (1, 10):
            one = repeated(farm[farm["turbine"] == "T01"], times)
            one.to_parquet(root / f"{times}.parquet", index=False)
            words = ["data=scada", f"data.name=times{times}", f"data.path={times}.parquet"]
            costs.append(train(*words, cwd=root)[1])
        gauged = farm[farm["blade_flap_del"].notna()]
        large = repeated(gauged, 1 + PREDICTED_ROWS // len(gauged))[:PREDICTED_ROWS]
        large.to_parquet(root / "large.parquet", index=False)
        del large
        export_boosters(root)
        ours = windfatigue("predict", "scada", "large.parquet", "-o", "ours.parquet", cwd=root)
        bare = timed(sys.executable, "-c", BARE, cwd=root)
    small, big = costs
    rows = [
        [
            f"training the sample's {len(runs)} turbines, in a new workspace",
            f"{six.seconds:.0f} s",
            "under 60 s",
        ],
        [
            "ten times one turbine's rows: time",
            f"{big.seconds / small.seconds:.1f}× ({big.seconds:.0f} s, {small.seconds:.0f} s)",
            "at most 12×",
        ],
        [
            "ten times one turbine's rows: memory",
            f"{big.megabytes / small.megabytes:.1f}× "
            f"({big.megabytes:,.0f} MB, {small.megabytes:,.0f} MB)",
            "at most 12×",
        ],
        [
            "`predict` on 5 million rows, against the bare script",
            f"{ours.seconds / bare.seconds:.2f}× ({ours.seconds:.0f} s, {bare.seconds:.0f} s)",
            "at most 2×",
        ],
        ["its memory", f"{ours.megabytes:,.0f} MB", "under 2,000 MB"],
    ]
    show("Scale", ["figure", "measured", "target"], rows)


if __name__ == "__main__":
    main()
