"""Choosing runs against Sobol sampling, and ranking a fleet without gauges. All is simulated."""

import warnings
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from harness import FARM, needs_shared, planted, show, workspace

from windfatigue.campaigns.conditions import AMBIENT
from windfatigue.campaigns.lifetime import Climate, LifetimeProcess, Weibull
from windfatigue.datasets.storage import read_dataset
from windfatigue.fleet.assessment import assess
from windfatigue.fleet.reading import open_scada
from windfatigue.prediction.model import Model
from windfatigue.training.composition import compose
from windfatigue.training.runner import Runner
from windfatigue.workspace import SAMPLE, Workspace

DELS = [f"{name}_del" for name in ("RootMxb1", "RootMyb1", "YawBrMxp", "YawBrMyp")]
DELS += ["TwrBsMxt_del", "TwrBsMyt_del"]
REPEATS, BATCH, BUDGET, BASELINE = 20, 16, 64, 128

TURBINES = ["T01", "T02", "T03", "T04", "T05"]
GAUGE, TOWER = "tower_fore_aft_del", "TwrBsMyt_del"
# The last day before T04's anemometer reads high.
DRIFT = date(2015, 3, 31)
CASES = [
    ("data=hybrid", "all"),
    ("data=hybrid", "means and wind std"),
    ("experiment=haghi_hybrid", "all"),
]


def choosing_runs() -> None:
    pool = read_dataset(SAMPLE / "free", "free")
    table, dels = pool.table, {name: pool.schema.columns[name] for name in DELS}
    climate = Climate.of_weibull(Weibull(), (3, 25))
    life = climate.conditions, climate.shares

    def fit(rows: np.ndarray) -> LifetimeProcess:
        return LifetimeProcess(table.iloc[rows], list(AMBIENT), dels)

    reference = fit(np.arange(len(table))).lifetime_dels(*life)
    errors: dict[tuple[str, int], list[np.ndarray]] = {}

    def score(arm: str, rows: np.ndarray) -> LifetimeProcess:
        process = fit(rows)
        errors.setdefault((arm, len(rows)), []).append(process.lifetime_dels(*life) / reference - 1)
        return process

    starts = np.random.default_rng(0).permutation(np.arange(0, len(table), 8))[:REPEATS]
    for start in starts:
        sequence = np.roll(np.arange(len(table)), -start)
        score("Sobol", sequence[:BASELINE])
        score("Sobol", sequence[:BUDGET])
        rows = sequence[:BATCH]
        process = score("Sobol", rows)
        while len(rows) < BUDGET:
            left = np.setdiff1d(sequence, rows)
            rows = np.r_[rows, left[process.choose(*life, table.iloc[left], BATCH).chosen]]
            process = score("next", rows)

    goal, rows = rms(errors["Sobol", BASELINE]), []
    for (arm, runs), found in sorted(errors.items()):
        each = (f"{rms(column):.2%}" for column in np.transpose(found))
        target = f"at most {goal:.2%}" if (arm, runs) == ("next", BUDGET) else ""
        rows.append([arm, runs, f"{rms(found):.2%}", *each, target])
    show("Error in lifetime DEL", ["design", "runs", "all six", *DELS, "target"], rows)
    print(
        f"\nThe pool is the {len(table)} simulated runs of `free`, for {Weibull()}. "
        f"Each of {REPEATS} repeats starts elsewhere in the pool's Sobol sequence. `next` takes "
        f"its first {BATCH} runs from there, and adds batches of {BATCH}. Both arms estimate with "
        "the same Gaussian process. The error is the root mean square, over repeats, of the "
        "relative difference from its lifetime DEL on the whole pool."
    )


def rms(errors: object) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def ranking_a_fleet(folder: Path) -> None:
    farm = pd.read_parquet(FARM / "scada.parquet")
    farm = farm[farm["turbine"].isin(TURBINES)].astype({"turbine": str})
    gains = pd.read_csv(FARM / "gauge_gains.csv", index_col="turbine")[GAUGE]
    sound = farm[~planted(farm)]
    powers = (sound[GAUGE].astype(float) / sound["turbine"].map(gains)) ** 4
    files = {"all": folder / "all.parquet", "means and wind std": folder / "few.parquet"}
    farm.drop(columns=[name for name in farm if name.endswith("_del")]).to_parquet(files["all"])
    few = ["timestamp", "turbine", "wind_speed_mean", "wind_speed_std", "power_mean"]
    farm[few].to_parquet(files["means and wind std"])

    models = {}
    for word in ("data=hybrid", "experiment=haghi_hybrid"):
        config = compose(Workspace(folder), [word, f"data.targets=[{TOWER}]"])
        with Runner(Workspace(folder)) as runner:
            (result,) = runner.run([runner.plan(config)], register=False)
        assert result.fit is not None, result.error
        models[word] = Model({word: result.fit.predictor}, routes=False)

    lines = []
    for period, end in (("all", None), ("before T04's anemometer drifts", DRIFT)):
        within = sound["timestamp"].dt.date <= (end or date.max)
        true = powers[within].groupby(sound["turbine"]).mean() ** 0.25
        lines.append([period, "true loads", "", *(f"{load:,.0f}" for load in true), "", ""])
        for word, columns in CASES:
            with open_scada(models[word], [files[columns]]) as rows:
                table = assess(models[word], rows, end=end).table.set_index("turbine")
            ours = table["equivalent_del"][TURBINES]
            correlations = (f"{ours.corr(true, how):+.2f}" for how in ("pearson", "spearman"))
            lines.append(
                [period, f"`{word}`", columns, *(f"{x:,.0f}" for x in ours), *correlations]
            )
    header = ["period", "from", "SCADA columns", *TURBINES, "Pearson", "Spearman"]
    show("Equivalent tower DEL (kN·m), and its correlation with the true one", header, lines)
    print(
        "\nThe target for `data=hybrid` is a correlation of 0.9 or more. The models see no gauge. "
        "The true loads are the gauges' over their known gains. T06 is left out, as its extra load "
        "shows in no SCADA signal. The farm's loads come from an emulator of the runs that the "
        "models learn from, so this tests the method, and not its accuracy in the field."
    )


def main() -> None:
    needs_shared()
    warnings.simplefilter("ignore")
    choosing_runs()
    with workspace() as root:
        ranking_a_fleet(root)


if __name__ == "__main__":
    main()
