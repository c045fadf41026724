"""The virtual sensor against the presets of Moynihan et al. (2024), on the simulated tower.

All are fitted on the first 70 % of the sample's three records and tested on the rest. The paper's
own figures come from a measured offshore turbine. The other runs are ten-minute ones from
../shared/nrel5mw that the sensor was not fitted on and that played no part in its design, filtered
and sampled as the training records were. Moderate shear is an exponent from 0 to 0.3; the
training records all have 0.14.
"""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, headline, needs_shared, show, train, windfatigue, workspace

from windfatigue.cluster import Cluster
from windfatigue.formats.records import open_record
from windfatigue.ingestion.histories.ingest import HistoryOptions, read_histories

BASE = {"fore-aft": "TwrBsMyt", "side-side": "TwrBsMxt"}
REGIONS = ("idling", "below_rated", "above_rated")
PAPER = {
    "fore-aft": {"trac": (0.997, 0.996, 0.991), "rrmse": (0.050, 0.061, 0.097)},
    "side-side": {"trac": (0.985, 0.973, 0.926), "rrmse": (0.124, 0.243, 0.273)},
}
STYLES = {"r2": ".4f", "trac": ".4f", "rrmse": ".1%", "del_error": "+.1%", "coverage": ".0%"}
INPUTS = ["Wind1VelX", "GenPwr", "RotSpeed", "BldPitch1", "YawBrTAxp", "YawBrTAyp"]
DAY = 86_400


def test_rows(runs: dict[str, dict]) -> None:
    for way, target in BASE.items():
        rows = []
        for place, region in enumerate(REGIONS):
            for name, run in runs.items():
                metrics = run["metrics"][target]
                figures = [
                    format(metrics[f"{key}_{region}"], style) for key, style in STYLES.items()
                ]
                rows.append([region.replace("_", " "), f"`{name}`", *figures])
            trac, rrmse = (PAPER[way][key][place] for key in ("trac", "rrmse"))
            rows.append(["", "the paper, other data", "", trac, f"{rrmse:.1%}", "", ""])
        header = ["region", "model", "R²", "TRAC", "RRMSE", "DEL error", "in the band"]
        show(f"Tower base, {way}", header, rows)
    print("\nTargets, when producing: R² 0.99 fore-aft and 0.93 side-side, the DEL within 2 %.")
    ours = runs["virtual_sensor"]["metrics"]
    worst = (min(ours[name][f"r2_{region}"] for region in REGIONS[1:]) for name in BASE.values())
    headline(
        "Tower-base moment histories when producing: the least R², fore-aft and side-side",
        "{:.3f} and {:.3f}".format(*worst),
    )


def other_runs(root: Path) -> None:
    scores = []
    for name in ("free", "event"):
        folder = SHARED / "nrel5mw" / name
        with Cluster(1) as cluster:
            true = read_histories(folder / "raw", name, HistoryOptions(), cluster).table
        files = sorted((folder / "raw").glob("*.outb"))
        found = pd.read_csv(io.StringIO(windfatigue("predict", "tower@1", *files, cwd=root).out))
        cases = pd.read_csv(folder / "cases.csv", index_col="case")
        for record, own in found.groupby("record"):
            actual = true[true["record"] == record][list(BASE.values())].to_numpy()
            r2 = 1 - ((own[list(BASE.values())].to_numpy() - actual) ** 2).mean(0) / actual.var(0)
            case = cases.loc[record]
            moderate = 0 <= case["shear"] <= 0.3
            group = (
                f"event: {case['event']}"
                if name == "event"
                else f"free, {'moderate' if moderate else 'other'} shear"
            )
            scores.append([group, *r2, own["in_domain"].mean()])
    table = pd.DataFrame(scores, columns=["group", *BASE, "inside"])
    rows = [
        [
            group,
            len(own),
            *(
                f"{own[way].median():.3f} ({own[way].mean():.3f}; {own[way].min():.3f})"
                for way in BASE
            ),
            f"{own['inside'].mean():.0%}",
        ]
        for group, own in table.groupby("group", sort=False)
    ]
    header = ["runs", "count", *(f"R² {way}: median (mean; least)" for way in BASE), "in domain"]
    show("Runs that it was not fitted on", header, rows)
    print("\nTargets at moderate shear: 0.98 fore-aft and 0.8 side-side.")


def speed(root: Path) -> float:
    record = open_record(SHARED / "nrel5mw" / "long" / "raw" / "long_001.outb").read(INPUTS)
    day = {name: np.resize(values, DAY * 10) for name, values in record.channels.items()}
    pd.DataFrame({"Time": np.arange(DAY * 10) / 10, **day}).round(5).to_csv(
        root / "day.csv", index=False
    )
    return windfatigue("predict", "tower@1", "day.csv", "-o", "day.parquet", cwd=root).seconds


def main() -> None:
    needs_shared()
    with workspace() as root:
        (ours,), took = train("model=virtual_sensor", "data=tower", cwd=root)
        runs = {"virtual_sensor": ours}
        base = f"data.targets=[{','.join(BASE.values())}]"
        runs["model.causal=true"] = train("data=tower", "model.causal=true", base, cwd=root)[0][0]
        for name in ("moynihan_baseline", "moynihan_upgraded"):
            runs[name] = train(f"experiment={name}", base, cwd=root)[0][0]
        test_rows(runs)
        other_runs(root)
        seconds = speed(root)
    rows = [
        [
            "`model=virtual_sensor data=tower`, in a new workspace",
            f"{took.seconds:.0f} s",
            "under 120 s",
        ],
        [
            "`predict` on a day of 10 Hz CSV, whole command",
            f"{DAY / seconds:,.0f}× real time",
            "at least 5,000×",
        ],
    ]
    show("Speed", ["figure", "measured", "target"], rows)


if __name__ == "__main__":
    main()
