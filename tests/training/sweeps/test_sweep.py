import os
import subprocess
import sys
import time

import optuna
import pandas as pd
import pytest

from windfatigue.errors import InputError
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.registry.versions import all_models, versions_of
from windfatigue.training.composition import compose
from windfatigue.training.sweeps import sweep, trials
from windfatigue.training.sweeps.storage import open_storage

SWEEP = ["model=xgboost", "sweep=optuna", "model.folds=3", "model.n_estimators=40"]


def studies(workspace):
    storage = open_storage(workspace, None)
    names = optuna.get_all_study_names(storage)
    return [optuna.load_study(study_name=name, storage=storage) for name in names]


def all_runs(dataset="table"):
    client = Store.open().client
    return client.search_runs([client.get_experiment_by_name(dataset).experiment_id])


def counted(study):
    return [trial for trial in study.trials if sweep._counts(trial)]


def test_trials_nest_under_the_one_run_that_is_registered(workspace, table, train, tmp_path):
    (run,) = train(*table, *SWEEP, "sweep.trials=10", "sweep.objective=accuracy")
    store, (study,) = Store.open(), studies(workspace)
    children = [each for each in all_runs() if each.info.run_id != run["run_id"]]
    assert [each.data.tags["mlflow.parentRunId"] for each in children] == [run["run_id"]] * 10
    assert not any(store.client.list_artifacts(each.info.run_id) for each in children)
    assert {each.data.tags["trial_state"] for each in children} == {"complete", "pruned"}
    assert [v.run_id for v in versions_of(store, *all_models(store))] == [run["run_id"]]
    given = compose(workspace, [*table, *SWEEP]).model
    assert study.trials[0].params == {name: getattr(given, name) for name in study.trials[1].params}
    plots = {each.path for each in store.client.list_artifacts(run["run_id"], "plots")}
    assert plots >= {"plots/sweep_history.png", "plots/sweep_importance.png"}
    best = store.client.download_artifacts(run["run_id"], "best.yaml", str(tmp_path))
    (again,) = train(*table, f"experiment={best}")
    assert again["metrics"] == run["metrics"]


def test_the_objective_never_sees_the_test_rows(workspace, table, train, loads):
    (run,) = train(*table, *SWEEP, "sweep.trials=3", "sweep.objective=both")
    with Run.get(Store.open(), run["run_id"]).downloaded("splits.parquet") as path:
        tested = (pd.read_parquet(path)["split"] == "test").to_numpy()
    frame = loads()
    frame.loc[tested, "moment"] *= 1.3
    frame.to_csv("loads.csv", index=False)
    train(*table, *SWEEP, "sweep.trials=3", "sweep.objective=both")
    first, second = ([trial.value for trial in study.trials] for study in studies(workspace))
    assert first == second


def test_more_trials_continue_a_study_and_another_space_starts_one(workspace, table, cli):
    cli("train", *table, *SWEEP, "sweep.trials=3")
    assert "after 3 trials" in cli("train", *table, *SWEEP, "sweep.trials=6").err
    (study,) = studies(workspace)
    assert len({str(trial.params) for trial in study.trials}) == len(study.trials) == 6
    narrow = "model.search.learning_rate={low: 0.3, high: 0.4}"
    assert "search space changed" in cli("train", *table, *SWEEP, "sweep.trials=2", narrow).err
    as_given, drawn = studies(workspace)[1].trials
    assert "learning_rate" not in as_given.params
    assert 0.3 <= drawn.params["learning_rate"] <= 0.4


def test_a_trial_that_fails_fails_alone(workspace, table, cli, monkeypatch):
    def run_trial(trial, order):
        if trial.number in (1, 2):
            raise (MemoryError(), InputError("The fit diverged."))[trial.number - 1]
        return trials.run_trial(trial, order)

    monkeypatch.setattr(sweep, "run_trial", run_trial)
    answer = cli("train", *table, *SWEEP, "sweep.trials=4")
    assert "Trial 2 failed" in answer.err and "is the champion" in answer.out
    assert sorted(run.info.status for run in all_runs()) == ["FAILED"] * 2 + ["FINISHED"] * 3


def test_an_interrupted_trial_is_tried_again_in_the_same_run(workspace, table, cli, monkeypatch):
    def run_trial(trial, order):
        if trial.number == 2:
            raise KeyboardInterrupt
        return trials.run_trial(trial, order)

    monkeypatch.setattr(sweep, "run_trial", run_trial)
    cli("train", *table, *SWEEP, "sweep.trials=4", code=130)
    cli("train", *table, *SWEEP, "sweep.trials=4")
    (study,) = studies(workspace)
    assert len(counted(study)) == 4
    assert study.trials[3].params == study.trials[2].params
    parents = [run for run in all_runs() if "mlflow.parentRunId" not in run.data.tags]
    assert [run.info.status for run in parents] == ["FINISHED"]


def test_time_can_be_the_limit(workspace, table, cli):
    cli("train", *table, *SWEEP, "sweep.trials=1000", "sweep.minutes=0.000001")
    assert len(studies(workspace)[0].trials) == 1


def test_one_turbine_can_be_tuned_for_all(workspace, train):
    words = ["data=scada", "data.turbines=[T01,T04]", "data.size=300", "sweep.tune=T04"]
    runs = train(*words, *SWEEP, "sweep.trials=4", "data.targets=[blade_flap_del]")
    assert [study.study_name.split(".")[1] for study in studies(workspace)] == ["T04"]
    client = Store.open().client
    params = [client.get_run(run["run_id"]).data.params for run in runs]
    first, second = ({k: v for k, v in each.items() if k.startswith("model.")} for each in params)
    assert first == second


def test_after_kill_9_the_same_command_finishes_the_sweep(workspace, table, cli):
    import psutil

    words = ["train", *table, *SWEEP, "sweep.trials=14", "sweep.pruning=false"]
    command = [sys.executable, "-m", "windfatigue", *words, "sweep.workers=2"]
    process = psutil.Popen(command, env=os.environ, stderr=subprocess.DEVNULL)
    deadline = time.monotonic() + 300
    while process.poll() is None and time.monotonic() < deadline:
        started = (workspace.mlruns / "optuna.db").exists() and studies(workspace)
        if started and len(counted(started[0])) >= 2:
            break
        time.sleep(0.2)
    workers = process.children(recursive=True)
    process.kill()
    process.wait()
    assert "RUNNING" in {run.info.status for run in all_runs()}
    cli(*words)
    assert "RUNNING" not in {run.info.status for run in all_runs()}
    (study,) = studies(workspace)
    assert len({str(trial.params) for trial in counted(study)}) == len(counted(study)) == 14
    assert len(versions_of(Store.open(), *all_models(Store.open()))) == 1
    assert not [each for each in psutil.wait_procs(workers, 30)[1] if each.status() != "zombie"]


def test_storage_that_cannot_be_opened_is_named_without_its_password(workspace):
    with pytest.raises(InputError, match=r"ann:\*\*\*@") as raised:
        open_storage(workspace, "nodatabase://ann:s3cret@/x")
    assert "s3cret" not in str(raised.value)
