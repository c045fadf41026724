"""What users stored with each release opens whole. write_workspace.py made the archives."""

import io
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from zipfile import ZipFile

import optuna
import pandas as pd
import pytest

from windfatigue.registry.local_store import sqlite_uri

ARCHIVES = sorted(Path(__file__).with_name("workspaces").glob("*.zip"))
assert ARCHIVES


@pytest.fixture(params=ARCHIVES, ids=lambda archive: archive.stem)
def expected(request, tmp_path, monkeypatch):
    """Moves into a copy of the workspace, and gives what its own release answered there."""
    with ZipFile(request.param) as archive:
        archive.extractall(tmp_path / "ältere Anlage")
    monkeypatch.chdir(tmp_path / "ältere Anlage")
    return json.loads(Path("expected.json").read_bytes())


def holds(now, then):
    """A later release may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_a_model_of_each_family_gives_the_same_predictions(expected, cli):
    for each in expected["predictions"]:
        then = pd.read_csv(io.StringIO(each["csv"]))
        now = pd.read_csv(io.StringIO(cli("predict", each["model"], each["file"]).out))
        assert then.select_dtypes(float).notna().all(axis=None)
        columns = then.columns.drop("file", errors="ignore")
        # Networks compute in single precision, which rounds differently on another processor.
        pd.testing.assert_frame_equal(now[columns], then[columns], rtol=1e-4, obj=each["model"])


def test_versions_aliases_and_history_are_whole_and_go_on(expected, cli):
    assert holds(json.loads(cli("models", "--json").out), expected["models"])
    assert "runs.v1@1 is production" in cli("rollback", "runs.v1").out
    cli("promote", "runs.v1@3", "--force", "--reason", "Verifies it on its probe")


def test_the_database_is_trained_on_again_and_its_sweep_goes_on(expected, train):
    (run,) = train(*expected["sweep"].split(), "sweep.trials=3")
    (stored,) = (model for model in expected["models"] if model["name"] == run["model"])
    assert run["version"] == len(stored["versions"]) + 1
    study = optuna.load_study(study_name=None, storage=sqlite_uri(Path("mlruns/optuna.db")))
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 3


def test_a_run_on_an_export_is_reproduced(expected, cli):
    (stored,) = (model for model in expected["models"] if model["dataset"] == "farm")
    assert "Reproduced" in cli("reproduce", stored["versions"][0]["run_id"]).out


def test_a_campaign_grows(expected, cli):
    before = pd.read_csv("campaigns/free/cases.csv")
    cli("campaign", "plan", "free", "-o", "campaigns/free", "--count", 8)
    pd.testing.assert_frame_equal(pd.read_csv("campaigns/free/cases.csv")[:4], before)


def in_files(pattern):
    def raise_version():
        for path in Path().glob(pattern):
            text = re.sub(r'(format_version"?: )\d+', r"\g<1>99", path.read_text(encoding="utf-8"))
            path.write_text(text, encoding="utf-8")

    return raise_version


def in_database(name, table, value, key):
    def raise_version():
        with closing(sqlite3.connect(f"mlruns/{name}.db")) as connection, connection:
            connection.execute(f"UPDATE {table} SET {value} WHERE key LIKE ?", [key])

    return raise_version


PREDICT = "predict runs.v1 new/run.out"
LATER_MOVE = "value = json_set(value, '$.format_version', 99)"
LATER = {
    "database": (in_files("data/runs/dataset.json"), "train data=runs model=ridge"),
    "ingest": (in_files("data/*/ingest.json"), "ingest new/scada.csv --name farm"),
    "store": (in_files("mlruns/store.json"), "models"),
    "preparation": (in_files("mlruns/**/preparation.json"), PREDICT),
    "surrogate": (in_files("mlruns/**/surrogate.json"), PREDICT),
    "card": (in_files("mlruns/**/model_card.json"), "models runs.v1@1"),
    "campaign": (in_files("campaigns/*/campaign.yaml"), "campaign run campaigns/free"),
    "run": (in_database("mlflow", "tags", "value = 99", "format_version"), "reproduce {run}"),
    "history": (
        in_database("mlflow", "registered_model_tags", LATER_MOVE, "%history.%"),
        "rollback runs.v1",
    ),
    "sweep": (
        in_database("optuna", "study_user_attributes", "value_json = 99", "format_version"),
        "train {sweep} sweep.trials=3",
    ),
}


@pytest.mark.parametrize("stored", LATER)
def test_a_later_format_is_refused(expected, cli, stored):
    raise_version, command = LATER[stored]
    raise_version()
    run = expected["models"][0]["versions"][0]["run_id"]
    answer = cli(*command.format(run=run, sweep=expected["sweep"]).split(), code=2)
    assert "format version 99" in answer.err and "Upgrade windfatigue" in answer.err
