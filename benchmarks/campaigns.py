"""Choosing runs against Sobol sampling, and ranking a fleet without gauges. All is simulated."""

import warnings
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from harness import FARM, needs_shared, planted, show, workspace
from scipy import stats

from windfatigue.campaigns.designs import AMBIENT
from windfatigue.campaigns.lifetime import Climate, LifetimeProcess, Weibull
from windfatigue.datasets.storage import read_dataset
from windfatigue.fleet.assessment import assess
from windfatigue.fleet.reading import read_scada
from windfatigue.prediction.model import LoadedModel, Model
from windfatigue.training.composition import compose
from windfatigue.training.runner import Runner
from windfatigue.workspace import SAMPLE, Workspace

DELS = [f"{name}_del" for name in ("RootMxb1", "RootMyb1", "YawBrMxp", "YawBrMyp")]
DELS += ["TwrBsMxt_del", "TwrBsMyt_del"]
REPEATS, BATCH, BUDGET, BASELINE = 20, 16, 64, 128

TURBINES = ["T01", "T02", "T03", "T04", "T05"]
GAUGE, TOWER = "tower_fore_aft_del", "TwrBsMyt_del"
# From when T04's anemometer reads high.
DRIFT = date(2015, 4, 1)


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
    scada = folder / "wind.parquet"
    farm[["timestamp", "turbine", "wind_speed_mean", "wind_speed_std"]].to_parquet(scada)
    farm = farm[~planted(farm)]

    variants = {
        "wind speed": [f"data.site='{scada.as_posix()}'"],
        "wind speed and its std": ["data.site=null", "features=wind_speed"],
    }
    models, notes = {}, []
    for name, words in variants.items():
        config = compose(
            Workspace(folder), ["experiment=haghi_hybrid", f"data.targets=[{TOWER}]", *words]
        )
        with Runner(Workspace(folder)) as runner:
            (result,) = runner.run([runner.plan(config)], register=False)
        assert result.fit is not None, result.error
        models[name] = Model({name: result.fit.predictor}, routes=False)
        if result.plan.data.site:
            notes.append(result.plan.data.notes[0].replace(scada.name, "the farm"))

    ranks = []
    rows = read_scada(models["wind speed and its std"], [scada])
    for period, end in (("all", None), ("before T04's anemometer drifts", DRIFT)):
        own = farm if end is None else farm[farm["timestamp"] < pd.Timestamp(end, tz="UTC")]
        damage = {"gauges": (own[GAUGE].astype(float) ** 4).groupby(own["turbine"]).mean()}
        within = rows.take(rows.table["timestamp"] <= own["timestamp"].max())
        for name, model in models.items():
            damage[name] = assess(model, within).table.set_index("turbine")["damage"][TURBINES]
        for name, values in damage.items():
            pairs = zip(values.rank(ascending=False), values / values.mean(), strict=True)
            cells = [f"{rank:.0f} ({ratio:.2f})" for rank, ratio in pairs]
            rho = stats.spearmanr(values, damage["gauges"]).statistic
            ranks.append([period, name, *cells, "" if name == "gauges" else f"{rho:.2f}"])
    header = ["period", "from", *TURBINES, "Spearman with the gauges"]
    show("Tower damage, as rank (and ratio to the five's mean)", header, ranks)
    print(
        "\nThe models see the runs of `free` and the farm's wind, and no gauge.",
        *notes,
        "The farm's gauges are each off by up to 7 %, which is 31 % in damage, and its anemometers "
        "by up to 3 %. That is more than the turbines differ, so these ranks prove nothing.",
    )

    running = farm[(farm["power_min"] > 0) & (farm[GAUGE] > 0)][::20].reset_index(drop=True)
    correlations = []
    for name, model in models.items():
        predicted = np.log(LoadedModel(model).predict(running[list(model.inputs)])[TOWER])
        each = predicted.groupby(running["turbine"]).corr(np.log(running[GAUGE]))
        correlations.append([name, *(f"{value:.2f}" for value in each)])
    show(
        "Correlation of log DELs with the gauge's, while running", ["from", *TURBINES], correlations
    )
    print("\nA gauge's gain moves its turbine's rank, and cannot move this.")


def main() -> None:
    needs_shared()
    warnings.simplefilter("ignore")
    choosing_runs()
    with workspace() as root:
        ranking_a_fleet(root)


if __name__ == "__main__":
    main()
