"""Real PostgreSQL, MLflow, a Dask scheduler and two workers."""

import json
import os
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import optuna
import pytest
from distributed import Client
from mlflow import MlflowClient

from windfatigue.registry.store import LOCK_NAME, StoreError, registry_lock, this_process
from windfatigue.training import leases, sweep_storage, sweeps
from windfatigue.training.composition import compose
from windfatigue.training.runner import Runner

TRIALS = 6


def until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "The condition never held."
        time.sleep(0.05)


@pytest.fixture(scope="module")
def as_admin(team):
    """Posts to MLflow as its administrator. Ann and Bob are users who may read everything."""

    def post(route, **values):
        address = team.local(f"http://mlflow:5000/api/{route}")
        login = ("admin", team.password)
        httpx.post(address, json=values, auth=login, trust_env=False).raise_for_status()

    for name in ("ann", "bob"):
        post("2.0/mlflow/users/create", username=name, password=team.password)
    return post


@pytest.fixture
def log_in(team, as_admin, monkeypatch):
    """Gives a user's client. What the users leave is deleted, for the tests that follow."""
    uri = team.local("http://mlflow:5000")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    monkeypatch.setattr("windfatigue.training.fitting.run_plots", lambda *_: {})

    def log_in(name):
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", name)
        return MlflowClient(uri, uri)

    client = log_in("admin")
    before = {each.name for each in client.search_experiments()}
    models = {each.name for each in client.search_registered_models()}
    yield log_in
    log_in("admin")
    for name in {each.name for each in client.search_registered_models()} - models:
        client.delete_registered_model(name)
    for experiment in client.search_experiments():
        if experiment.name not in before:
            client.delete_experiment(experiment.experiment_id)


def leave_lock(client):
    """As a process of this machine that has died."""
    client.create_registered_model(LOCK_NAME, description=this_process().rpartition(" ")[0] + " 5")


def test_users_pass_each_others_locks_and_the_history_names_them(
    team, log_in, as_admin, table, train, cli, monkeypatch
):
    leave_lock(log_in("bob"))
    client = log_in("ann")
    (run,) = train(*table, "model=ridge", "data.name=logins")
    assert client.get_run(run["run_id"]).data.tags["mlflow.user"] == "ann"
    promote = ["promote", "logins", "--force", "--reason", "A test"]
    log_in("bob")
    assert "lacks a permission" in cli(*promote, code=2).err
    assert [model.name for model in client.search_registered_models()] == [run["model"]]
    leave_lock(log_in("ann"))
    resource = {"resource_type": "registered_model", "resource_id": run["model"]}
    as_admin("3.0/mlflow/users/permissions/grant", username="bob", permission="EDIT", **resource)
    uri = team.local("http://mlflow:5000").replace("//", f"//bob:{team.password}@")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    cli(*promote)
    (model,) = json.loads(cli("models", "logins", "--json").out)
    assert [move["who"] for move in model["history"]] == ["ann", "bob"]


def test_models_are_kept_on_s3(s3, log_in, table, train, cli, monkeypatch):
    client = log_in("ann")
    experiment = client.create_experiment("bucket", "s3://loads/mlflow")
    words = [*table, "model=ridge", "data.name=bucket"]
    (run,) = train(*words)
    assert (s3 / "mlflow" / run["run_id"] / "artifacts/model/MLmodel").is_file()
    assert "bucket." in cli("predict", "bucket", "loads.csv").err

    monkeypatch.setattr("windfatigue.training.runner._fit", None)  # it must not get so far
    endpoint = os.environ["MLFLOW_S3_ENDPOINT_URL"]  # MLflow keeps a client for each spelling
    for command in (["train", *words], ["predict", "bucket", "loads.csv"]):
        with monkeypatch.context() as patch:
            patch.setenv("MLFLOW_S3_ENDPOINT_URL", f"{endpoint}/")
            patch.setenv("AWS_SECRET_ACCESS_KEY", "another")
            patch.setattr("boto3.DEFAULT_SESSION", None)
            assert "Check the bucket, AWS_ACCESS_KEY_ID" in cli(*command, code=2).err
        with monkeypatch.context() as patch:
            patch.setenv("MLFLOW_S3_ENDPOINT_URL", f"{endpoint}//")
            patch.setitem(sys.modules, "boto3", None)
            assert "pip install 'windfatigue[s3]'" in cli(*command, code=2).err
    statuses = [each.info.status for each in client.search_runs([experiment])]
    assert statuses == ["FAILED", "FAILED", "FINISHED"]


@pytest.mark.parametrize("abandoned", [False, True])
def test_the_registry_lock_lets_one_client_in_at_a_time(team, log_in, abandoned):
    uri, together, events = team.local("http://mlflow:5000"), threading.Barrier(2), []
    if abandoned:
        leave_lock(log_in("bob"))
    log_in("ann")

    def hold(_):
        client = MlflowClient(uri, uri)
        for _ in range(2):
            together.wait(60)
            with registry_lock(client):
                events.append("in")
                time.sleep(0.1)
                events.append("out")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(hold, range(2)))
    assert events == ["in", "out"] * 4


def test_of_commands_that_meet_an_empty_database_together_one_gets_the_sweep(team, monkeypatch):
    monkeypatch.setattr(leases, "_BEAT_SECONDS", 0.2)
    monkeypatch.setattr(leases, "_SILENT_BEATS", 150)
    team.run(["psql", team.database("postgres"), "--command", "CREATE DATABASE empty"])
    together = threading.Barrier(3)

    def start(_):
        together.wait(60)
        with ExitStack() as stack:
            stack.callback((engine := sweep_storage._open_database(uri).engine).dispose)
            together.wait(60)
            try:
                return bool(stack.enter_context(leases.Lease(engine, "sweep")))
            except StoreError:
                return False
            finally:
                together.wait(60)

    uri = team.database("empty").replace("postgresql", "postgresql+psycopg2")
    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(start, range(3))) == [False, False, True]


def test_a_running_sweep_is_refused_and_that_of_a_silent_machine_is_taken_over(
    team, workspace, table, new_workspace, cli, monkeypatch
):
    """Bob's commands come from another workspace and host name, in the midst of Ann's trial 1."""
    uri = team.local("http://mlflow:5000")
    team.run(["psql", team.database("postgres"), "--command", "CREATE DATABASE shared"])
    storage = team.database("shared").replace("postgresql", "postgresql+psycopg2")
    command = ["train", *table, "data.name=shared", "model=ridge", "sweep=optuna", "sweep.trials=3"]
    shutil.copy("loads.csv", bobs := new_workspace().root)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    monkeypatch.setenv("WINDFATIGUE_OPTUNA_STORAGE", storage)
    monkeypatch.setattr("windfatigue.charts.png", lambda _: b"")
    monkeypatch.setattr(leases, "_BEAT_SECONDS", 0.1)
    client, answers = MlflowClient(uri, uri), []

    def states():
        runs = client.search_runs([client.get_experiment_by_name("shared").experiment_id])
        trials = optuna.load_study(study_name=None, storage=storage).trials
        return sorted(run.info.status for run in runs), [trial.state.name for trial in trials]

    def run_trial(trial, request, run=sweeps.run_trial):
        if trial.number == 1:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr("windfatigue.registry.store._this_machine", lambda: "bob's")
                answers.extend([cli(*command, cwd=bobs, code=2).err, states()])
                # Ann's machine sleeps.
                (anns,) = (each for each in threading.enumerate() if "_beat" in each.name)
                anns._target.__self__._released.set()
                anns.join()
                patch.setattr(leases, "_SILENT_SECONDS", 0.3)
                answers.extend([cli(*command, cwd=bobs).out, states()])
        return run(trial, request)

    monkeypatch.setattr(sweeps, "run_trial", run_trial)
    # Not by `cli`, as a process runs one training command at a time.
    with pytest.raises(StoreError, match="has taken the sweep"), Runner(workspace) as runner:
        runner.run([runner.plan(compose(workspace, command[1:]))])
    refusal, meanwhile, success, afterwards = answers
    assert "is running already" in refusal
    assert meanwhile == (["FINISHED", "RUNNING", "RUNNING"], ["COMPLETE", "RUNNING"])
    assert "is the champion" in success
    trials = ["COMPLETE", "FAIL", "COMPLETE", "COMPLETE"]
    assert afterwards == (["FINISHED"] * 4 + ["KILLED"] * 2, trials)
    assert states() == (["FAILED"] * 2 + ["FINISHED"] * 4, trials)
    (version,) = client.search_model_versions("name LIKE 'shared.%'")
    assert client.get_run(version.run_id).info.status == "FINISHED"
    client.delete_registered_model(version.name)
    client.delete_experiment(client.get_experiment_by_name("shared").experiment_id)


def test_a_sweep_outlives_a_worker_and_its_model_outlives_the_registry(
    team, workspace, table, cli, monkeypatch
):
    uri, scheduler = team.local("http://mlflow:5000"), team.local("tcp://scheduler:8786")
    command = ["train", *table, "model=ridge"]
    command += [
        "sweep=optuna",
        f"sweep.trials={TRIALS}",
        f"sweep.storage={team.database('optuna')}",
    ]
    command += ["cluster=dask", f"cluster.address={scheduler}"]
    with Client(scheduler, set_as_default=False) as dask, ThreadPoolExecutor(1) as pool:
        dask.wait_for_workers(2, timeout=120)
        marker = team.folder / "mid-trial"

        def hold_a_trial():
            """The first trial to get this far, on either worker, stays there until it is killed."""
            from windfatigue.training import fitting

            def held(*arguments, errors=fitting.validation_errors):
                with suppress(FileExistsError):
                    marker.symlink_to(Path.cwd())
                    time.sleep(600)
                return errors(*arguments)

            fitting.validation_errors = held

        def kill_its_worker():
            until(lambda: marker.exists() or ended.is_set())
            team.stop(marker.readlink().name)

        dask.run(hold_a_trial)
        ended = threading.Event()
        killing = pool.submit(kill_its_worker)
        with monkeypatch.context() as patch, ExitStack() as afterwards:
            afterwards.callback(ended.set)
            patch.setenv("MLFLOW_TRACKING_URI", uri)
            answer = cli(*command)
        killing.result()

    storage = team.database("optuna").replace("postgresql", "postgresql+psycopg2")
    trials = optuna.load_study(study_name=None, storage=storage).trials
    assert [trial.state.name in ("COMPLETE", "PRUNED") for trial in trials] == [True] * TRIALS
    client = MlflowClient(uri, uri)
    (model,) = client.search_registered_models()
    assert len(client.search_model_versions()) == 1
    runs = client.search_runs([each.experiment_id for each in client.search_experiments()])
    assert [run.info.status for run in runs] == ["FINISHED"] * (TRIALS + 1)
    assert not (workspace.mlruns / "optuna.db").exists()

    team.variables["MODEL"] = model.name
    team.start("serving")
    team.await_health("serving")
    headers = {"authorization": f"Bearer {team.token}"}
    address = team.local("http://127.0.0.1:8000")
    with httpx.Client(base_url=address, headers=headers, timeout=60, trust_env=False) as http:
        operation = http.get("/openapi.json").json()["paths"]["/invocations"]["post"]
        request = operation["requestBody"]["content"]["application/json"]["example"]
        team.stop("mlflow")
        until(lambda: http.get("/model").json()["problem"])
        assert http.post("/invocations", json=request).json()["versions"] == [f"{model.name}@1"]

    artifacts = [path for path in (team.folder / "artifacts").rglob("*") if path.is_file()]
    assert any(path.name == "MLmodel" for path in artifacts)
    stored = [path.read_bytes() for path in (*artifacts, *team.folder.glob("*.log"))]
    stored.append((answer.out + answer.err).encode())
    stored += [team.run(["pg_dump", team.database(name)]).stdout for name in ("mlflow", "optuna")]
    for secret in (team.password, team.token):
        assert not any(secret.encode() in content for content in stored)
