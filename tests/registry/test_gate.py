import json
import multiprocessing
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from windfatigue.cli.app import main
from windfatigue.registry.gate import GateSettings, compare

LOAD = "TwrBsMyt_del"
DELS = ["RootMxb1_del", "RootMyb1_del", "YawBrMxp_del", "YawBrMyp_del", "TwrBsMxt_del", LOAD]
# What a training imports on use.
PRELOADED = [
    *("pytest", "windfatigue.training.runner", "matplotlib.backends.backend_agg"),
    *("matplotlib.figure", "mlflow.pyfunc"),
    *(f"mlflow.store.{part}.sqlalchemy_store" for part in ("tracking", "model_registry")),
]


def verdict(rows, new_noise, old_noise, new_damage=1.0, seed=0):
    random, true = np.random.default_rng(seed), rows.table[LOAD].to_numpy()
    new, old = (
        pd.DataFrame(
            {
                LOAD: true + random.normal(0, noise, len(true)),
                f"{LOAD}_damage": bias * 600 * true**4,
            }
        )
        for noise, bias in ((new_noise, new_damage), (old_noise, 1.0))
    )
    return compare(rows, new, old, {LOAD: rows.schema.columns[LOAD]}, "x@1", GateSettings())


def test_a_clearly_better_version_wins_and_a_worse_one_does_not(free):
    assert verdict(free, 300, 500).wins
    assert "higher than x@1's" in verdict(free, 500, 300).reason


def test_an_equal_version_wins_seldom(free):
    assert sum(verdict(free, 400, 400, seed=seed).wins for seed in range(100)) <= 15


def test_a_worse_damage_error_outweighs_a_better_fit(free):
    assert verdict(free, 300, 500, new_damage=1.03).wins
    refused = verdict(free, 300, 500, new_damage=0.8)
    assert not refused.wins and "-20.0%" in refused.reason


def six_dels(rows, seed, *noises):
    """The rows with scatter that no model knows, and models with errors of their own."""
    random = np.random.default_rng(seed)
    rows = rows.take(np.sort(random.permutation(len(rows))[:50]))
    targets = {name: rows.schema.columns[name] for name in DELS}
    known = rows.table[DELS]
    models = [known * random.lognormal(0, noise, known.shape) for noise in noises]
    for model in models:
        for name, column in targets.items():
            model[f"{name}_damage"] = 600 * model[name] ** column.wohler_exponent
    true = known * random.lognormal(0, 0.05, known.shape)
    return rows.with_columns(dict(true.items()), {}), *models, targets, "x@1", GateSettings()


def test_chance_in_six_damage_errors_seldom_vetoes_a_better_version(free):
    # Its squared error is 30 % lower.
    assert sum(compare(*six_dels(free, seed, 0.03, 0.0485)).wins for seed in range(60)) >= 51
    assert sum(compare(*six_dels(free, seed, 0.03, 0.03)).wins for seed in range(60)) <= 9


def test_gains_in_damage_count(free):
    rows, new, _, *rest = six_dels(free, 0, 0.01, 0.01)
    old = new.assign(**{f"{LOAD}_damage": 0.4 * new[f"{LOAD}_damage"]})
    assert "better beyond chance" in compare(rows, new, old, *rest).reason
    old[DELS] *= 1.1
    new["TwrBsMxt_del_damage"] *= 1.5
    assert compare(rows, new, old, *rest).wins
    new["TwrBsMxt_del_damage"] *= 3
    assert "TwrBsMxt_del" in compare(rows, new, old, *rest).reason


@pytest.mark.parametrize(
    ("first", "second", "all_rows"),
    [("kfold", "kfold", True), ("hash", "kfold", False), ("kfold", "hash", False)],
)
def test_cross_validation_is_compared_out_of_fold(table, train, cli, first, second, all_rows):
    train(*table, "model=ridge", f"split={first}", "split.folds=2")
    answer = cli("train", *table, "model=polynomial", f"split={second}", "split.folds=2").out
    assert "table.default@2 is the champion" in answer
    assert ("On 400 rows" in answer) == all_rows
    assert ("on 400 test rows" in answer) == (second == "kfold")


def test_a_champion_s_own_fit_is_never_taken_for_a_test(table, train, cli):
    loads = pd.read_csv("loads.csv").rename_axis("case").reset_index()
    loads.to_csv("loads.csv", index=False)
    train(*table, "model=ridge", "split=kfold", "split.folds=2")
    loads.assign(moment=1.1 * loads["moment"]).to_csv("loads.csv", index=False)
    assert "Only 0 test rows" in cli("train", *table, "model=polynomial").out


def test_a_useless_first_champion_says_so(table, cli):
    loads = pd.read_csv("loads.csv")
    loads.assign(moment=loads["moment"].to_numpy()[::-1]).to_csv("loads.csv", index=False)
    assert "useless for moment" in cli("train", *table, "model=ridge").out
    assert "useless for moment" in cli("models", "table@1").out


def test_the_champion_stays_for_a_worse_model_and_moves_for_a_better(table, train, cli):
    runs = train(*table, "model=polynomial", "model.degree=2") + train(
        *table, "model=ridge", "data.size=20"
    )
    runs += train(*table, "model=polynomial", "model.degree=6")
    assert [run["champion"] for run in runs] == [True, False, True]
    (model,) = json.loads(cli("models", "--json").out)
    assert model["aliases"] == {"champion": 3}
    assert [version["gate"] for version in model["versions"]] == ["won", "lost", "won"]
    assert "unseen by both" in model["versions"][1]["gate_reason"]
    assert [(move["before"], move["after"]) for move in model["history"]] == [(None, 1), (1, 3)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (["data.wohler=10"], "another definition of moment"),
        (["data.neq=1e7"], "another definition of moment"),
        (["data.inputs=[wind]", "data.targets=[turbulence]"], "other targets"),
        (["gate.min_rows=1000"], "a comparison needs 1000"),
    ],
)
def test_without_a_fair_comparison_the_user_is_told_how_to_decide(
    table, train, cli, change, reason
):
    train(*table, "model=ridge")
    answer = cli("train", *table, "model=polynomial", *change)
    assert reason in answer.out and "promote table.default@2 --champion" in answer.out
    cli("promote", "table.default@2", "--champion", "--reason", "The new definition")
    assert json.loads(cli("models", "--json").out)[0]["aliases"] == {"champion": 2}


def test_rows_that_the_champion_was_fitted_on_are_not_compared(table, train, cli):
    (first,) = train(*table, "model=ridge", "split.test=0.1")
    with_more = cli("train", *table, "model=polynomial", "split.test=0.5").out
    rows = json.loads(cli("models", "table@1", "--json").out)[0]["data"]["test_rows"]
    assert first["champion"] and f"On {rows} rows unseen by both" in with_more


def test_trainings_started_at_once_in_a_new_workspace_all_register(workspace, table, cli):
    cli("stage", "check", *table, "model=polynomial")  # so that they reach MLflow together
    shutil.rmtree(workspace.mlruns)
    # Where it can, one process imports for all eight.
    context = multiprocessing.get_context(multiprocessing.get_all_start_methods()[-1])
    context.set_forkserver_preload(PRELOADED)
    processes = [
        context.Process(
            target=main, args=[["train", *table, "model=polynomial", f"model.degree={d}"]]
        )
        for d in (1, 2, 1, 6, 2, 1, 2, 1)
    ]
    for process in processes:
        process.start()
    assert [process.join() or process.exitcode for process in processes] == [0] * 8
    (model,) = json.loads(cli("models", "--json").out)
    assert [version["version"] for version in model["versions"]] == list(range(1, 9))
    assert max(model["versions"], key=lambda version: version["r2"])["aliases"] == ["champion"]
    with closing(sqlite3.connect(workspace.mlruns / "mlflow.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
