"""Real PostgreSQL, MLflow, a Dask scheduler and two workers."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import optuna
from distributed import Client
from mlflow import MlflowClient

from windfatigue.registry.store import registry_lock

TRIALS = 6


def until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "The condition never held."
        time.sleep(0.05)


def test_the_registry_lock_lets_one_client_in_at_a_time(team):
    uri, together, events = team.local("http://mlflow:5000"), threading.Barrier(2), []

    def hold(_):
        client = MlflowClient(uri, uri)
        for _ in range(3):
            together.wait(60)
            with registry_lock(client):
                events.append("in")
                time.sleep(0.1)
                events.append("out")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(hold, range(2)))
    assert events == ["in", "out"] * 6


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
