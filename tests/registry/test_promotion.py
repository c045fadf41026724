import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

import windfatigue
from windfatigue.registry.history import hide_history
from windfatigue.registry.local_store import transaction
from windfatigue.registry.promotion import LONGEST_REASON
from windfatigue.registry.store import Store
from windfatigue.registry.versions import resolve
from windfatigue.workspace import Workspace


@pytest.fixture(scope="module")
def trained(new_workspace, loads, train):
    """Turbines A and B, with three versions each, of which the third is champion."""
    workspace = new_workspace()
    parts = [loads(seed=seed, noise=0.01).assign(turbine=name) for seed, name in enumerate("AB")]
    pd.concat(parts).to_csv(workspace.root / "farm.csv", index=False)
    words = ["data=table", "data.path=farm.csv", "data.inputs=[wind,turbulence]"]
    words += ["data.targets=[moment]", "data.wohler=4", "model=polynomial", "model.degree=1,3,7"]
    train("-m", *words, "gate.damage_tolerance=1", cwd=workspace.root)
    (workspace.conf / "promotion.yaml").write_text("min_r2: 0.85")
    return workspace


@pytest.fixture(autouse=True)
def copy(trained, tmp_path, monkeypatch):
    """Each test works on a copy, so each also shows that a copied workspace works."""
    root = shutil.copytree(
        trained.root, tmp_path / "copy", ignore=shutil.ignore_patterns("data.*", ".dvc")
    )
    monkeypatch.chdir(root)
    return Workspace(root)


@pytest.fixture
def production(cli):
    def look():
        return [
            model["aliases"].get("production") for model in json.loads(cli("models", "--json").out)
        ]

    return look


def test_a_copy_uses_its_own_files(copy):
    store = Store.open()
    run_id = store.client.get_model_version("table.A", "1").run_id
    assert store.client.get_run(run_id).info.artifact_uri.startswith(copy.mlruns.as_uri())


def test_no_table_of_a_copy_names_the_original(copy, trained):
    Store.open()
    with transaction(copy.mlruns / "mlflow.db") as connection:
        stale = [row for row in connection.iterdump() if trained.mlruns.as_uri() in row]
    assert not stale, "MLflow keeps a path in a new place. Add it to registry/local_store.py."


def test_a_name_means_production_if_set_and_else_the_champion(cli):
    assert "table.A@3 (champion)" in cli("predict", "table.A", "farm.csv").err
    cli("promote", "table.A@2")
    assert "table.A@2 (production)" in cli("predict", "table.A", "farm.csv").err
    assert windfatigue.load_model("table").versions == ["table.A@2", "table.B@3"]
    assert windfatigue.load_model("table.A@champion").versions == ["table.A@3"]
    assert "@2 polynomial" in cli("models").out


def test_predict_starts_no_library_that_the_model_does_not_need():
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    code += "from windfatigue.cli.app import main; main('predict table farm.csv -o p.csv'.split())"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"mlflow", "sqlalchemy", "torch", "numba", "sklearn", "matplotlib", "scipy", "hydra"}
    assert "windfatigue.models.surrogate" in loaded
    assert not heavy & set(loaded)


def test_a_model_is_opened_as_mlflows_client_would_open_it(cli):
    store = Store.open()
    cli("promote", "table.A@2")
    store.client.delete_model_version("table.B", "1")
    store.client.delete_run(store.client.get_model_version("table.B", "2").run_id)
    store.client.create_registered_model("table.C")
    direct = store.for_opening_models()
    for reference in ("table", "table@champion", "table.A", "table.A@1", "table.B@2"):
        versions = resolve(store, reference)
        assert resolve(direct, reference) == versions
        run = versions[0].run(direct)
        assert replace(run, store=store) == versions[0].run(store)
    assert run.deleted
    assert "has no version '1'" in cli("predict", "table.B@1", "farm.csv", code=2).err


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("tabel.A", "Did you mean 'table.A'"),
        ("table.A@9", "has no version '9'"),
        ("table.A@production", "has no version 'production'"),
        ("table@2", "numbers its own versions"),
        ("x' OR '1'='1", "There is no model"),
    ],
)
def test_a_wrong_reference_is_explained(cli, reference, message):
    assert message in cli("predict", reference, "farm.csv", code=2).err


def test_a_version_below_the_thresholds_needs_force_and_a_recorded_reason(cli, production):
    assert "r2 of moment is" in cli("promote", "table.A@1", code=2).err
    assert "needs a --reason" in cli("promote", "table.A@1", "--force", code=2).err
    too_long = "x" * (LONGEST_REASON + 1)
    assert "Shorten it" in cli("promote", "table.A", "--reason", too_long, code=2).err
    assert production() == [None, None]
    cli("promote", "table.A@1", "--force", "--reason", "A trial")
    move = json.loads(cli("models", "table.A", "--json").out)[0]["history"][-1]
    assert move["why"].startswith("A trial [Forced, although r2") and move["who"] and move["when"]
    assert "A trial" in cli("models", "table.A").out


def test_a_target_can_have_thresholds_of_its_own(cli, copy):
    (copy.conf / "promotion.yaml").write_text("min_r2: 0.9\ntargets: {moment: {min_r2: 0.1}}")
    cli("promote", "table.A@1")


def test_a_fleet_is_promoted_all_or_none(cli, production, monkeypatch):
    client = Store.open().client
    client.set_registered_model_alias("table.B", "champion", "1")
    assert "table.B@1" in cli("promote", "table", code=2).err
    client.set_registered_model_alias("table.B", "champion", "3")
    set_alias, calls = MlflowClient.set_registered_model_alias, []

    def interrupted(client, name, *arguments):
        if not calls:
            signal.raise_signal(signal.SIGTERM)
        calls.append(name)
        set_alias(client, name, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, "set_registered_model_alias", interrupted)
        cli("promote", "table", code=130)
    assert calls == ["table.A", "table.B"] and production() == [None, None]
    assert "outside" not in cli("models", "table.A").out
    cli("promote", "table")
    assert production() == [3, 3]
    assert "Nothing moved" in cli("promote", "table").out


def test_a_model_that_no_longer_gives_its_predictions_is_not_promoted_even_by_force(cli, copy):
    client = Store.open().client
    runs = [client.get_model_version("table.A", number).run_id for number in "13"]
    worse, best = (next(copy.mlruns.rglob(run)) / "artifacts" / "model" for run in runs)
    shutil.rmtree(best)
    assert "not sound" in cli("promote", "table.A", code=2).err
    shutil.copytree(worse, best)
    answer = cli("promote", "table.A", "--force", "--reason", "x", code=2)
    assert "no longer gives its recorded predictions" in answer.err


def test_each_rollback_goes_one_further_back(cli, production):
    assert "no earlier production" in cli("rollback", "table.A", code=2).err
    for number in (1, 2, 3):
        cli("promote", f"table.A@{number}", "--force", "--reason", "x")
    for expected in (2, 1):
        cli("rollback", "table.A")
        assert production()[0] == expected
    cli("rollback", "table.A", code=2)


def test_a_fleets_rollback_undoes_only_its_last_promotion(cli, production):
    for reference in ("table.A@2", "table.B@2", "table.A@3", "table"):
        cli("promote", reference)
    cli("rollback", "table")
    assert production() == [3, 2]


def test_an_alias_moved_in_mlflow_is_honoured_and_enters_the_history(cli, production):
    cli("promote", "table.A@2")
    Store.open().client.set_registered_model_alias("table.A", "production", "1")
    assert windfatigue.load_model("table.A").versions == ["table.A@1"]
    cli("promote", "table.A")
    cli("rollback", "table.A")
    assert production()[0] == 1
    moves = json.loads(cli("models", "table.A", "--json").out)[0]["history"]
    actions = [move["action"] for move in moves if move["alias"] == "production"]
    assert actions == ["promote", "outside", "promote", "rollback"]


def test_the_card_says_what_the_model_is(cli):
    (listed,) = json.loads(cli("models", "table.A@champion", "--json").out)
    assert (listed["name"], listed["version"]) == ("table.A", 3)
    card = cli("models", "table.A@champion").out
    assert card.startswith("## table.A@3\n")
    assert all(
        part in card for part in ("m = 4, Neq = 600", "- turbulence: 0.05", "data hash", "R²")
    )


def test_a_promotion_that_cannot_be_undone_names_what_moved(cli, production, monkeypatch):
    def full(*_):
        raise MlflowException("(sqlite3.OperationalError) database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, "set_registered_model_tag", full)
        patch.setattr(MlflowClient, "delete_registered_model_alias", full)
        answer = cli("promote", "table", code=2)
    assert "table.A may have moved" in answer.err and "Free some space" in answer.err
    cli("promote", "table")
    assert production() == [3, 3]


def test_a_rollback_passes_over_a_version_that_was_deleted_in_mlflow(cli, production):
    for number in (1, 2, 3):
        cli("promote", f"table.A@{number}", "--force", "--reason", "x")
    Store.open().client.delete_model_version("table.A", "2")
    cli("rollback", "table.A")
    assert production()[0] == 1


def test_a_version_whose_run_was_deleted_works_until_the_run_is_gone(cli, copy):
    client = Store.open().client
    run_id = client.get_model_version("table.A", "3").run_id
    client.delete_run(run_id)
    assert "mlflow gc` will destroy" in cli("promote", "table.A").err
    assert "Restore it" in cli("reproduce", run_id, code=2).err
    client._tracking_client.store._hard_delete_run(run_id)  # what `mlflow gc` calls
    assert "table.A@3 is gone" in cli("predict", "table.A", "farm.csv", code=2).err


def test_a_model_that_was_renamed_in_mlflow_leaves_the_fleet_and_foreign_ones_are_ignored(cli):
    client = Store.open().client
    client.rename_registered_model("table.A", "Ann's old A")
    client.create_registered_model("table.C", {"turbine": "C"})
    assert windfatigue.load_model("table").versions == ["table.B@3"]
    listed = json.loads(cli("models", "--json").out)
    assert {m["name"]: len(m["versions"]) for m in listed} == {"Ann's old A": 3, "table.B": 3}


def test_searches_go_past_their_first_page(monkeypatch, cli):
    for name in ("search_registered_models", "search_model_versions"):

        def one_at_a_time(*arguments, search=getattr(MlflowClient, name), **options):  # noqa: B008
            return search(*arguments, **options | {"max_results": 1})

        monkeypatch.setattr(MlflowClient, name, one_at_a_time)
    assert [len(model["versions"]) for model in json.loads(cli("models", "--json").out)] == [3, 3]


@pytest.mark.parametrize("failing", ["set_registered_model_tag", "delete_registered_model_tag"])
def test_the_history_of_release_010_is_hidden_from_the_ui_and_never_lost(cli, monkeypatch, failing):
    def history():
        return json.loads(cli("models", "table.A", "--json").out)[0]["history"]

    def shown():
        tags = client.get_registered_model("table.A").tags
        return {key for key in tags if not key.startswith("mlflow.")} - {"dataset", "turbine"}

    store, before = Store.open(), history()
    client = store.client
    assert len(before) == 3 and not shown()
    for key, value in client.get_registered_model("table.A").tags.items():
        client.delete_registered_model_tag("table.A", key)
        client.set_registered_model_tag("table.A", key.removeprefix("mlflow.windfatigue."), value)
    assert history() == before and len(shown()) == 3

    calls = iter([getattr(client, failing)])
    monkeypatch.setattr(client, failing, lambda *arguments: next(calls)(*arguments))
    with pytest.raises(StopIteration):
        hide_history(store, "table.A")
    assert history() == before and len(shown()) == 2
    cli("promote", "table.A")
    assert history()[:-1] == before and not shown()


def test_a_run_a_card_or_a_move_of_a_later_format_is_refused(cli, copy):
    client, later = Store.open().client, '{"format_version": 9}'
    run_id = client.get_model_version("table.A", "3").run_id
    next(copy.mlruns.rglob(f"{run_id}/*/model_card.json")).write_text(later)
    assert "Upgrade" in cli("models", "table.A@3", code=2).err
    client.set_tag(run_id, "format_version", "9")
    assert "Upgrade" in cli("predict", "table.A", "farm.csv", code=2).err
    client.set_registered_model_tag("table.B", "history.00001", later)
    assert "Upgrade" in cli("models", "table.B", code=2).err
    client.set_registered_model_tag("table.B", "history.00001", "edited")
    assert "is damaged" in cli("models", "table.B", code=2).err
