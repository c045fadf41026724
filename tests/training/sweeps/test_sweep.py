import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import optuna
import pandas as pd
import psutil
import pytest
from sqlalchemy import Engine, event
from sqlalchemy.exc import OperationalError

from windfatigue import charts
from windfatigue.charts import png
from windfatigue.errors import InputError
from windfatigue.registry.local_store import revision_of, transaction
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.registry.versions import all_models, versions_of
from windfatigue.training import fitting
from windfatigue.training import sweeps as sweep
from windfatigue.training.composition import compose
from windfatigue.training.recording import source_key
from windfatigue.training.runner import Runner
from windfatigue.training.sweep_storage import open_storage
from windfatigue.training.sweeps import counted_trials as counted

pytestmark = pytest.mark.usefixtures("without_plots")

SWEEP = ["model=xgboost", "sweep=optuna", "model.folds=3", "model.n_estimators=40"]


def studies(workspace):
    storage = open_storage(workspace, None)
    names = optuna.get_all_study_names(storage)
    return [optuna.load_study(study_name=name, storage=storage) for name in names]


def all_runs(dataset="table"):
    client = Store.open().client
    return client.search_runs([client.get_experiment_by_name(dataset).experiment_id])


def test_trials_nest_under_the_one_run_that_is_registered(
    workspace, table, train, tmp_path, monkeypatch
):
    monkeypatch.setattr(charts, "png", png)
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
    with Run.find(Store.open(), run["run_id"]).downloaded("splits.parquet") as path:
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
        return fitting.run_trial(trial, order)

    monkeypatch.setattr(sweep, "run_trial", run_trial)
    answer = cli("train", *table, *SWEEP, "sweep.trials=4")
    assert "Trial 2 failed" in answer.err and "is the champion" in answer.out
    assert sorted(run.info.status for run in all_runs()) == ["FAILED"] * 2 + ["FINISHED"] * 3


def test_an_interrupted_trial_is_tried_again_in_the_same_run(workspace, table, cli, monkeypatch):
    def run_trial(trial, order):
        if trial.number == 2:
            raise KeyboardInterrupt
        return fitting.run_trial(trial, order)

    monkeypatch.setattr(sweep, "run_trial", run_trial)
    cli("train", *table, *SWEEP, "sweep.trials=4", code=130)
    cli("train", *table, *SWEEP, "sweep.trials=4")
    (study,) = studies(workspace)
    assert len(counted(study)) == 4
    assert study.trials[3].params == study.trials[2].params
    parents = [run for run in all_runs() if "mlflow.parentRunId" not in run.data.tags]
    assert [run.info.status for run in parents] == ["FINISHED"]


def test_time_can_be_the_limit_and_a_study_of_a_later_format_is_refused(workspace, table, cli):
    words = ["train", *table, *SWEEP, "sweep.trials=1000", "sweep.max_minutes=0.000001"]
    cli(*words)
    (study,) = studies(workspace)
    assert len(study.trials) == 1
    study.set_user_attr("format_version", 9)
    assert "Upgrade" in cli(*words, code=2).err


def test_the_same_bytes_in_another_unit_start_another_study(workspace, loads):
    words = ["data=table", "data.path=t.csv", "data.targets=[moment]", "model=ridge"]
    words += ["data.inputs=[wind_speed_mean]"]
    in_km_h = "data.reading={columns: {wind: {name: wind_speed_mean, unit: km/h}}}"
    loads().to_csv("t.csv", index=False)
    with Runner(workspace) as runner:
        one, other = (
            runner.plan(compose(workspace, [*words, reading]))
            for reading in (in_km_h.replace("km/h", "m/s"), in_km_h)
        )
    assert (one.dataset.digest, one.task) == (other.dataset.digest, other.task)
    assert source_key(one) != source_key(other)


def test_one_turbine_can_be_tuned_for_all(workspace, train):
    words = ["data=scada", "data.turbines=[T01,T04]", "data.size=300", "sweep.tune=T04"]
    runs = train(*words, *SWEEP, "sweep.trials=4", "data.targets=[blade_flap_del]")
    assert [study.study_name.split(".")[1] for study in studies(workspace)] == ["T04"]
    client = Store.open().client
    params = [client.get_run(run["run_id"]).data.params for run in runs]
    first, second = ({k: v for k, v in each.items() if k.startswith("model.")} for each in params)
    assert first == second


def test_after_kill_9_the_same_command_finishes_the_sweep(workspace, table, cli):
    words = ["train", *table, *SWEEP, "sweep.trials=10", "sweep.pruning=false"]
    cli("stage", "check", *words[1:])  # or the process spends seconds on importing the checks
    typed = [sys.executable, "-m", "windfatigue", *words, "sweep.workers=2"]
    process = psutil.Popen(typed, stderr=subprocess.DEVNULL)
    deadline = time.monotonic() + 300
    while process.poll() is None and time.monotonic() < deadline:
        if (path := workspace.mlruns / "optuna.db").exists():
            with transaction(path) as database:
                if len(database.execute("SELECT * FROM trial_values").fetchall()) >= 2:
                    break
        time.sleep(0.05)
    workers = process.children(recursive=True)
    process.kill()
    process.wait()
    assert "RUNNING" in {run.info.status for run in all_runs()}
    cli(*words)
    assert "RUNNING" not in {run.info.status for run in all_runs()}
    (study,) = studies(workspace)
    assert len({str(trial.params) for trial in counted(study)}) == len(counted(study)) == 10
    assert len(versions_of(Store.open(), *all_models(Store.open()))) == 1
    assert not [each for each in psutil.wait_procs(workers, 30)[1] if each.status() != "zombie"]


def test_storage_that_cannot_be_opened_is_named_without_its_password(workspace):
    with pytest.raises(InputError, match=r"ann:\*\*\*@") as raised:
        open_storage(workspace, "nodatabase://ann:s3cret@/x")
    assert "s3cret" not in str(raised.value)


def test_a_file_of_an_older_optuna_is_upgraded_and_of_a_later_refused(workspace):
    storage, path = open_storage(workspace, None), workspace.mlruns / "optuna.db"
    optuna.create_study(storage=storage, study_name="kept")
    newest, older = storage.get_all_versions()[:2]
    with transaction(path) as connection:
        connection.execute("UPDATE alembic_version SET version_num = ?", [older])
    assert [study.study_name for study in studies(workspace)] == ["kept"]
    assert [revision_of(file) for file in sorted(path.parent.glob("optuna.db.*"))] == [older]
    assert revision_of(path) == newest
    with transaction(path) as connection:
        connection.execute("UPDATE alembic_version SET version_num = 'later'")
    with pytest.raises(InputError, match="pip install --upgrade optuna"):
        open_storage(workspace, None)


def test_a_disk_that_fills_at_any_stage_gives_one_message_and_the_next_command_works(
    workspace, table, cli
):
    """Each attempt gets a few commits further than the one before, and continues its sweep."""
    words = ["train", *table, "model=ridge", "sweep=optuna", "sweep.trials=2"]
    open_storage(workspace, None)

    def commit(connection):
        nonlocal room
        if connection.connection.dbapi_connection.in_transaction and (room := room - 1) < 0:
            first_refused.setdefault(attempt, Path(connection.engine.url.database).name)
            raise OperationalError(None, None, sqlite3.OperationalError("database or disk is full"))

    first_refused = {}
    for attempt in (0, 3, 9, 13, 15):
        room = attempt
        event.listen(Engine, "commit", commit)
        try:
            answer = cli(*words, code=2)
        finally:
            event.remove(Engine, "commit", commit)
        assert answer.err.count("\nError: ") == 1 and "Free some space" in answer.err
    assert set(first_refused.values()) == {"mlflow.db", "optuna.db"}
    assert "is the champion" in cli(*words).out
    assert len(counted(*studies(workspace))) == 2
