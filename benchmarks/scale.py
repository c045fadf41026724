"""Training on much SCADA, all of it simulated.

The larger farms repeat the sample's twelve weeks at later dates.
"""

import pandas as pd
from harness import show, train, workspace

from windfatigue.workspace import SAMPLE


def repeated(farm: pd.DataFrame, times: int) -> pd.DataFrame:
    later = (farm["timestamp"] + pd.Timedelta(weeks=12 * turn) for turn in range(times))
    return pd.concat([farm.assign(timestamp=stamps) for stamps in later], ignore_index=True)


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
    ]
    show("Scale", ["figure", "measured", "target"], rows)


if __name__ == "__main__":
    main()
