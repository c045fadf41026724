"""What sweeps and tracking cost, on one turbine of the simulated SCADA sample.

The sweeps tune XGBoost for the blade's DEL on 4,000 rows, with seed 0. Their times run from the
start of the first trial to the end of the last, so they leave out start-up and the final refit,
which the whole commands' times include. Tracking is the time of the trials less that of their fits.
Workers are compared on all the rows and both DELs. They import while the store is created.
The bare script reads the same file, fits scikit-learn's ridge, and logs and registers it with
MLflow's defaults. Both it and `train` run in a workspace that has been used once.
"""

import sys
from dataclasses import dataclass

import optuna
from harness import show, timed, train, workspace

from windfatigue.registry.store import Store
from windfatigue.training.sweep_storage import open_storage
from windfatigue.workspace import Workspace

ONE = ["data=scada", "data.turbines=[T01]"]
SWEEP = [*ONE, "data.targets=[blade_flap_del]", "data.size=4000", "model=xgboost", "sweep=optuna"]
BARE = """
import mlflow, pandas as pd
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score

rows = pd.read_parquet("data/scada/scada.parquet").query("turbine == 'T01'")
targets = rows.filter(like="_del")
inputs = rows.filter(regex="^(wind|power|pitch|generator|nacelle)")
cut = len(rows) * 4 // 5
mlflow.set_tracking_uri("sqlite:///bare.db")
with mlflow.start_run():
    model = Ridge().fit(inputs[:cut], targets[:cut])
    mlflow.log_metric("r2", r2_score(targets[cut:], model.predict(inputs[cut:])))
    mlflow.sklearn.log_model(model, name="model", registered_model_name="bare")
"""


@dataclass(frozen=True)
class Swept:
    best: float
    pruned: int
    seconds: float
    fit_seconds: float
    whole_seconds: float


def sweep(trials: int, *words: str, threads: int) -> Swept:
    with workspace() as root:
        _, took = train(*SWEEP, f"sweep.trials={trials}", *words, cwd=root, threads=threads)
        storage = open_storage(Workspace(root), None)
        study = optuna.load_study(study_name=None, storage=storage)
        client = Store.open(Workspace(root)).client
        runs = client.search_runs([client.get_experiment_by_name("scada").experiment_id])
        fits = sum(
            run.data.metrics["fit_seconds"] for run in runs if "trial_state" in run.data.tags
        )
        span = max(t.datetime_complete for t in study.trials) - study.trials[0].datetime_start
        pruned = len(study.get_trials(states=[optuna.trial.TrialState.PRUNED]))
        return Swept(study.best_value, pruned, span.total_seconds(), fits, took.seconds)


def main() -> None:
    full = sweep(40, "sweep.pruning=false", threads=1)
    pruned = sweep(40, threads=1)
    # With the random sampler, both try the same settings.
    same = ["sweep.pruning=false", "sweep.sampler=random"]
    same += ["data.size=null", "data.targets=null"]
    one, two = sweep(20, *same, threads=1), sweep(20, *same, "sweep.workers=2", threads=2)
    tracking = (full.seconds - full.fit_seconds) / 40
    with workspace() as root:
        pairs = [
            (train(*ONE, "model=ridge", cwd=root)[1], timed(sys.executable, "-c", BARE, cwd=root))
            for _ in range(4)
        ]
    ours, bare = (sorted(pair[side].seconds for pair in pairs[1:])[1] for side in (0, 1))
    rows = [
        [
            "validation error of 40 trials, pruned against unpruned",
            f"{pruned.best / full.best - 1:+.2%} ({pruned.best:.4f}, {full.best:.4f})",
            "within 1 %",
        ],
        [
            f"their time, with {pruned.pruned} trials pruned",
            f"{pruned.seconds / full.seconds:.0%} ({pruned.seconds:.0f} s, {full.seconds:.0f} s); "
            f"whole commands {pruned.whole_seconds / full.whole_seconds:.0%}",
            "at most 40 %",
        ],
        [
            "two one-thread workers against one, 20 trials",
            f"{one.seconds / two.seconds:.2f}× ({two.seconds:.0f} s, {one.seconds:.0f} s)",
            "at least 1.6×",
        ],
        [
            "the same, whole commands",
            f"{one.whole_seconds / two.whole_seconds:.2f}× "
            f"({two.whole_seconds:.0f} s, {one.whole_seconds:.0f} s)",
            "at least 1.6×",
        ],
        ["Optuna and MLflow, a trial", f"{tracking:.3f} s", "under 0.15 s"],
        [
            "a whole `model=ridge` run against the bare script",
            f"{ours / bare:.2f}× ({ours:.1f} s, {bare:.1f} s)",
            "at most 1.5×",
        ],
    ]
    show("Sweeps", ["figure", "measured", "target"], rows)
    rows = [
        [name, f"{seconds:.1f} s", f"{seconds / tracking:.0f}"]
        for name, seconds in (
            ("these trials, pruned", pruned.fit_seconds / 40),
            ("these trials, unpruned", full.fit_seconds / 40),
            ("the shortest that keep 100 busy", 100 * tracking),
        )
    ]
    show("What would limit 100 workers", ["trials", "a trial", "workers kept busy"], rows)
    print(
        "\nOne process asks Optuna for each trial and records it, so it keeps busy as many workers "
        "as a trial takes longer than that. This is worked out from the cost above, with SQLite; "
        "no more than two workers were run."
    )


if __name__ == "__main__":
    main()
