"""The virtual sensor on whole simulated runs that it never saw, and beside its paper's presets.

The onshore sensor is `train data=tower`, and is tried on the 19 runs of ../shared/nrel5mw that are
not in the sample. The monopile's is `ingest --histories` and `train` on the first 80 runs of
../shared/iea15mw, and is tried on the other 80. Those runs played no part in the design. R² is
about each run's own mean. The side-side mean moves with shear, wakes and yaw, which no input shows.

The harder copies are fitted on the sample, or on the first 24 monopile runs, and tried on the same
unseen runs. Noise is 30 % of the deviation of wind and acceleration, and 2 % of the others'.
Stepping power is held for 10 s and rounded to 100 kW. The plain ridge takes the inputs 4 s either
way, with a penalty of 0.001 a row. A fault lasts from the middle of each unseen run to its end.

The presets of Moynihan et al. (2024) are fitted as in the paper, on the first 70 % of three long
records, and tested on the rest. The paper's own figures come from a measured offshore turbine.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SHARED, headline, needs_shared, show, train, windfatigue, workspace
from sklearn.linear_model import Ridge

from windfatigue.cluster import Cluster
from windfatigue.datasets import splits
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.datasets.time_histories import Segments
from windfatigue.formats.records import open_record
from windfatigue.ingestion.histories.ingest import HistoryOptions, read_histories
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.histories import HistorySurrogate

BASE = {"fore-aft": "TwrBsMyt", "side-side": "TwrBsMxt"}
REGIONS = ("idling", "below_rated", "above_rated")
PAPER = {
    "fore-aft": {"trac": (0.997, 0.996, 0.991), "rrmse": (0.050, 0.061, 0.097)},
    "side-side": {"trac": (0.985, 0.973, 0.926), "rrmse": (0.124, 0.243, 0.273)},
}
STYLES = {"r2": ".4f", "trac": ".4f", "rrmse": ".1%", "del_error": "+.1%", "coverage": ".0%"}
INPUTS = ["Wind1VelX", "GenPwr", "RotSpeed", "BldPitch1", "YawBrTAxp", "YawBrTAyp"]
DAY = 86_400
MUDLINE = {"mudline fore-aft": "-ReactMYss", "mudline side-side": "-ReactMXss"}
COPIES = ("as simulated", "noise", "stepping power", "six records of 90 s", "no accelerometer")
SCORES = ["R²: median", "DEL error: median size (lowest, highest)"]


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
        show(f"The ends of three fitted records, {way}", header, rows)


def gathered(files: list[Path], folder: Path) -> Path:
    folder.mkdir()
    for file in files:
        shutil.copy(file, folder)
    return folder


def histories(folder: Path) -> Dataset:
    with Cluster(1) as cluster:
        return read_histories([folder], folder.name, HistoryOptions(), cluster)


def scores(rows: Dataset, found: pd.DataFrame, target: str) -> tuple[list[str], float, float]:
    """The cells of `SCORES` and of the bounds, the median DEL error, and the share in the band."""
    truth, predicted = rows.values([target])[:, 0], found[target].to_numpy()
    r2, errors = [], []
    for part in Segments.of(rows).slices:
        true, ours = truth[part], predicted[part]
        load = Segments(np.array([0, len(true)]), 2.5).equivalent_load
        r2.append(1 - np.mean((ours - true) ** 2) / true.var())
        errors.append(load(ours, 4) / load(true, 4) - 1)
    size, held = float(np.median(np.abs(errors))), np.nan
    if "in_domain" in found:
        within = (found[f"{target}_lower"] <= truth) & (truth <= found[f"{target}_upper"])
        held = within[found["in_domain"]].mean()
    return (
        [f"{np.median(r2):.3f}", f"{size:.1%} ({min(errors):+.1%}, {max(errors):+.1%})"],
        size,
        held,
    )


def unseen_runs(root: Path, unseen: dict[str, Dataset]) -> None:
    table, worst = [], {}
    for (turbine, rows), model in zip(unseen.items(), ("tower", "monopile"), strict=True):
        windfatigue("predict", model, root / rows.name, "-o", "found.parquet", cwd=root)
        found = pd.read_parquet(root / "found.parquet")
        assert found["record"].tolist() == rows.table["record"].tolist()
        for way, target in (BASE | MUDLINE).items():
            if target in found:
                cells, size, held = scores(rows, found, target)
                table.append(
                    [turbine, way, *cells, f"{held:.0%}", f"{found['in_domain'].mean():.0%}"]
                )
                if way in BASE:
                    worst[turbine] = max(size, worst.get(turbine, 0))
    header = ["turbine", "moment", *SCORES, "in the band, of those in the domain", "in the domain"]
    show("Whole runs that it never saw", header, table)
    print("\nTargets: the tower base's DELs within 5 % in the median, and 85 % in the band.")
    headline(
        "Tower-base histories of unseen runs: median DEL error in the worse direction, onshore "
        "and monopile",
        "{:.1%} and {:.1%}".format(*worst.values()),
    )


def sensor(rows: Dataset, inputs: list[str]) -> HistorySurrogate:
    columns, split = rows.schema.columns, splits.SplitSettings().resolved(rows)
    task = Task(
        inputs={n: columns[n] for n in inputs}, targets={n: columns[n] for n in BASE.values()}
    )
    blocks, settings = (
        splits.blocks_of(rows, split),
        parse_model_settings({"family": "virtual_sensor"}),
    )
    folds = splits.validation_folds(blocks, split, settings.folds)
    return HistorySurrogate.fit(rows, settings, FitContext(task), folds, blocks.labels)


def plain_ridge(fitted: Dataset, tried: Dataset, inputs: list[str]) -> pd.DataFrame:
    def lagged(rows: Dataset) -> np.ndarray:
        records = rows.table.groupby("record")[inputs]
        return np.hstack([records.shift(n).fillna(rows.table[inputs]) for n in range(-10, 11)])

    known, targets = lagged(fitted), list(BASE.values())
    centre, scale = known.mean(axis=0), known.std(axis=0) + 1e-9
    ridge = Ridge(1e-3 * len(known)).fit((known - centre) / scale, fitted.values(targets))
    return pd.DataFrame(ridge.predict((lagged(tried) - centre) / scale), columns=targets)


def harder(rows: Dataset, copy: str, seed: int) -> Dataset:
    table, random = rows.table.copy(), np.random.default_rng(seed)
    if copy == "noise":
        for name, share in zip(INPUTS, (0.3, 0.02, 0.02, 0.02, 0.3, 0.3), strict=True):
            table[name] = table[name] + random.normal(0, share * table[name].std(), len(table))
    if copy == "stepping power":
        held = table["GenPwr"].groupby([table["record"], table["time"] // 10]).transform("first")
        table["GenPwr"] = held.round(-2)
    return replace(rows, table=table)


def harder_copies(known: dict[str, Dataset], unseen: dict[str, Dataset]) -> None:
    table, faulty = [], []
    for turbine, copy in ((turbine, copy) for turbine in known for copy in COPIES):
        fitted, tried = harder(known[turbine], copy, 0), harder(unseen[turbine], copy, 1)
        if copy == "six records of 90 s":
            records, time = fitted.table["record"], fitted.table["time"]
            first = records.isin(records[~records.str.startswith("long")].unique()[:6])
            fitted = fitted.take(first & (time < time.min() + 90))
        inputs = INPUTS[:4] if copy == "no accelerometer" else INPUTS
        model = sensor(fitted, inputs)
        ours, plain = model.predict(tried), plain_ridge(fitted, tried, inputs)
        for way, target in BASE.items():
            cells, _, held = scores(tried, ours, target)
            table.append(
                [turbine, copy, way, *cells, f"{held:.0%}", *scores(tried, plain, target)[0]]
            )
        if copy == COPIES[0]:
            faulty += [[turbine, *cells] for cells in faults(model, fitted, tried)]
    header = [
        "turbine",
        "copy",
        "moment",
        *SCORES,
        "in the band",
        "ridge's R²",
        "ridge's DEL error",
    ]
    show("Harder copies, beside a plain ridge", header, table)
    header = ["turbine", "fault", "in the domain, in its first 10 s", "later"]
    show("Faults", [*header, "furthest in-domain load beyond the fitted, of their range"], faulty)


def faults(model: HistorySurrogate, fitted: Dataset, rows: Dataset) -> list[list[str]]:
    table, targets = rows.table, list(BASE.values())
    since = table["time"] - table["time"].min() - 300
    last = table[INPUTS].where(since < 0).ffill()
    changes = {
        "rotor speed falls by a fifth": {"RotSpeed": 0.8 * table["RotSpeed"]},
        "power halves": {"GenPwr": 0.5 * table["GenPwr"]},
        "a sudden stop": {"GenPwr": 0.0, "RotSpeed": 0.0, "BldPitch1": 90.0},
        "wind is frozen": {"Wind1VelX": last["Wind1VelX"]},
        "acceleration is frozen": {"YawBrTAxp": last["YawBrTAxp"]},
    }
    low, high = fitted.table[targets].min(), fitted.table[targets].max()
    cells = []
    for fault, change in changes.items():
        spoilt = table.assign(**{n: table[n].where(since < 0, new) for n, new in change.items()})
        found = model.predict(replace(rows, table=spoilt))
        inside = found["in_domain"]
        loads = found[targets][inside & (since >= -10)]
        beyond = (np.maximum(loads - high, low - loads) / (high - low)).to_numpy().max(initial=0)
        shares = inside[since.between(0, 10)].mean(), inside[since > 10].mean(), beyond
        cells.append([fault, *(f"{share:.0%}" for share in shares)])
    return cells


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
        took = train("model=virtual_sensor", "data=tower", cwd=root)[1]
        seconds, sample = speed(root), read_dataset(root / "data" / "tower", "tower")
        onshore, used = sorted(SHARED.glob("nrel5mw/*/raw/*.outb")), set(sample.table["record"])
        offshore = sorted(SHARED.glob("iea15mw/raw/*.outb"))
        windfatigue(
            "ingest",
            gathered(offshore[:80], root / "monopile"),
            "--histories",
            "--name",
            "monopile",
            cwd=root,
        )
        train("data=monopile", cwd=root)
        unseen = {
            "onshore": histories(gathered([f for f in onshore if f.stem not in used], root / "a")),
            "monopile": histories(gathered(offshore[80:], root / "b")),
        }
        unseen_runs(root, unseen)
        monopile = histories(gathered(offshore[:24], root / "c"))
        harder_copies({"onshore": sample, "monopile": monopile}, unseen)
        windfatigue(
            "ingest", SHARED / "nrel5mw/long/raw", "--histories", "--name", "long", cwd=root
        )
        base = "data=long", f"data.targets=[{','.join(BASE.values())}]"
        words = {"virtual_sensor": "model=virtual_sensor", "model.causal=true": "model.causal=true"}
        words |= {name: f"experiment={name}" for name in ("moynihan_baseline", "moynihan_upgraded")}
        test_rows({name: train(word, *base, cwd=root)[0][0] for name, word in words.items()})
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
