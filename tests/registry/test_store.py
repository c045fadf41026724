import json
import socket
from pathlib import Path

import mlflow
import pytest
from alembic import command
from mlflow.exceptions import BAD_REQUEST, MlflowException
from mlflow.store.db.utils import _get_alembic_config

from windfatigue.registry.local_store import revision_of, sqlite_uri, transaction
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run


@pytest.fixture
def database(workspace):
    """Of a store that another release of MLflow was the last to use."""
    (workspace.mlruns / "store.json").write_text('{"format_version": 1, "mlflow": "3.0.0"}')
    return workspace.mlruns / "mlflow.db"


def test_a_store_of_an_older_mlflow_is_upgraded_and_kept_as_it_was(workspace, database, cli):
    newest = revision_of(database)
    command.downgrade(_get_alembic_config(sqlite_uri(database)), "-1")
    older = revision_of(database)
    assert "Upgrading" in cli("models").err
    assert revision_of(database) == newest != older
    (backup,) = workspace.mlruns.glob("*.backup")
    assert revision_of(backup) == older
    assert json.loads((workspace.mlruns / "store.json").read_text())["mlflow"] == mlflow.__version__
    assert Run.start(Store.open(), "table", "a run").logged()[1]["format_version"] == "2"


def test_a_store_of_a_later_mlflow_is_left_alone(database, cli):
    with transaction(database) as connection:
        connection.execute("UPDATE alembic_version SET version_num = 'later'")
    before = database.read_bytes()
    assert "pip install --upgrade mlflow" in cli("models", code=2).err
    assert database.read_bytes() == before


def test_a_store_of_a_later_format_is_refused_and_a_damaged_one_named(workspace, database, cli):
    database.write_bytes(b"no database" * 100)
    assert "Restore it from a backup" in cli("models", code=2).err
    (workspace.mlruns / "store.json").write_text('{"format_version": 9}')
    assert "Upgrade" in cli("models", code=2).err


def test_a_moved_store_finds_its_artifacts_by_any_path_and_without_its_marker(
    workspace, tmp_path, monkeypatch
):
    run = Run.start(Store.open(), "table", "a run")
    monkeypatch.chdir(tmp_path)
    moved = workspace.root.rename(tmp_path / "100% moved?")
    (moved / "mlruns" / "store.json").unlink()
    monkeypatch.chdir(moved)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///mlruns/mlflow.db")
    store = Store.open()
    assert store.is_local
    assert store.client.get_run(run.id).info.artifact_uri.startswith(Path.cwd().as_uri())


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("http", "does not answer"),
        ("postgresql+psycopg2", "refuses the connection"),
        ("mysql+pymysql", "needs the database driver"),
        ("ftp", "neither a server's"),
    ],
)
def test_a_store_out_of_reach_is_named_without_its_password(
    workspace, cli, monkeypatch, scheme, message
):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        uri = f"{scheme}://ann:s3cret@127.0.0.1:{unused.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        answer = cli("models", code=2)
        assert message in answer.err and "s3cret" not in answer.err
        if scheme == "http":
            assert "ann:***@" in cli("ui").out


def test_a_dataset_that_another_run_inserts_at_the_same_moment_is_logged(workspace, monkeypatch):
    run = Run.start(Store.open(workspace), "table", "ridge")

    def beaten(*_):
        patch.undo()
        raise MlflowException("UNIQUE constraint failed: datasets.name", BAD_REQUEST)

    with monkeypatch.context() as patch:
        patch.setattr(run.store.client, "log_inputs", beaten)
        run.log_dataset("table", "0123456789ab", "loads.csv")
    (logged,) = run.store.client.get_run(run.id).inputs.dataset_inputs
    assert logged.dataset.name == "table"
