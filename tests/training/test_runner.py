import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from windfatigue import charts
from windfatigue.charts import png
from windfatigue.datasets.storage import read_dataset, write_dataset
from windfatigue.registry import registration
from windfatigue.registry.card import Card
from windfatigue.registry.registration import fitted_ids
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.registry.versions import all_models, versions_of
from windfatigue.training import runner

pytestmark = pytest.mark.usefixtures("without_plots")

METRICS = {"r2", "mae", "rmse", "mape", "nrmse_mean", "nrmse_std", "coverage", "damage_error"}
TINY = ["model.max_epochs=3", "model.folds=2", "data.targets=[TwrBsMyt_del]"]


def artifact(run_id, name, read):
    with Run.find(Store.open(), run_id).downloaded(name) as path:
        return read(path)


def statuses():
    client = Store.open().client
    experiments = [each.experiment_id for each in client.search_experiments()]
    return sorted(run.info.status for run in client.search_runs(experiments))


def test_a_run_holds_its_config_lineage_splits_metrics_plots_and_model(table, train, monkeypatch):
    monkeypatch.setattr(charts, "png", png)
    (run,) = train(*table, "model=xgboost", "model.folds=1", "seed=3")
    assert (run["model"], run["version"], run["champion"]) == ("table.default", 1, True)
    assert run["metrics"]["moment"].keys() >= METRICS
    assert run["metrics"]["moment"]["r2"] > 0.9
    client = Store.open().client
    logged = client.get_run(run["run_id"])
    assert logged.info.status == "FINISHED"
    assert logged.info.run_name.startswith("xgboost table")
    assert (logged.data.params["model"], logged.data.params["seed"]) == ("xgboost", "3")
    assert logged.data.metrics["r2/moment"] == run["metrics"]["moment"]["r2"]
    assert len(logged.data.tags["data_hash"]) == 64
    assert logged.data.tags["code_version"].startswith("0.")
    assert logged.inputs.dataset_inputs[0].dataset.name == "table"
    assert len(client.get_metric_history(run["run_id"], "validation_loss")) > 3
    plots = {each.path for each in client.list_artifacts(run["run_id"], "plots")}
    assert plots >= {"plots/predicted_against_true.png", "plots/errors.png"}
    assert artifact(run["run_id"], "plots/errors.png", Path.read_bytes).startswith(b"\x89PNG")
    sides = artifact(run["run_id"], "splits.parquet", pd.read_parquet)["split"].value_counts()
    assert set(sides.index) == {"train", "validation", "test"} and sides.sum() == 400
    config = artifact(run["run_id"], "config.yaml", lambda path: yaml.safe_load(path.read_text()))
    assert config["split"]["method"] == "hash"


def test_a_card_is_stored_whole_and_marks_what_was_estimated_of_the_turbine(table, train):
    (run,) = train(*table, "model=ridge")
    stored = artifact(run["run_id"], "model_card.json", lambda at: json.loads(at.read_text()))
    turbine = {"rated_power": 15000.0, "min_rotor_speed": 5.0, "power_curve": {"3.0": 0, "9.0": 1}}
    stored["model"] |= {"turbine": turbine, "turbine_estimated": ["min_rotor_speed"]}
    card = Card.parse(stored)
    assert card.as_stored() == stored and stored["model"]["settings"]["family"] == "ridge"
    lines = "- rated power: 15000 kW\n- min rotor speed: 5 rpm (estimated from the data)\n"
    assert lines in card.as_markdown()


def test_an_experiment_that_was_deleted_is_restored_aloud(table, train, cli):
    train(*table, "model=ridge")
    client = Store.open().client
    client.delete_experiment(client.get_experiment_by_name("table").experiment_id)
    assert "is restored" in cli("train", *table, "model=ridge").err
    assert statuses() == ["FINISHED"] * 2


def test_a_seed_repeats_a_run_and_neither_it_nor_the_size_moves_the_test_rows(table, train):
    runs = train("-m", *table, "model=mlp", *TINY[:2], "seed=0,0,1", "data.size=100")
    runs += train(*table, "model=ridge")
    assert runs[0]["metrics"] == runs[1]["metrics"] != runs[2]["metrics"]
    sides = [artifact(run["run_id"], "splits.parquet", pd.read_parquet)["split"] for run in runs]
    assert all(((side == "test") == (sides[0] == "test")).all() for side in sides)
    assert (sides[0] == "train").sum() == 100


def test_changing_the_test_rows_changes_nothing_that_was_fitted(workspace, train):
    words = ["data=scada", "data.turbines=[T02]", "data.targets=[blade_flap_del]"]
    words += ["filter=transient", "neighbours=loads", "model.folds=2", "model.n_estimators=20"]
    path = workspace.data / "scada" / "scada.parquet"
    farm = pd.read_parquet(path).query("turbine <= 'T03'")
    farm.to_parquet(path, index=False)
    (before,) = train(*words)
    weeks = (farm["timestamp"] - pd.Timestamp("1970-01-05", tz="UTC")).dt.days // 7
    tested = weeks * (5**0.5 - 1) / 2 % 1 < 0.2
    for name in ("blade_flap_del", "wind_speed_std", "power_std"):
        farm.loc[tested, name] *= 1.5
    farm.to_parquet(path, index=False)
    (after,) = train(*words)

    def files(folder):
        return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    models = [artifact(run["run_id"], "model/data", files) for run in (before, after)]
    assert len(models[0]) >= 3
    assert models[0] == models[1]
    assert before["metrics"] != after["metrics"]


def test_one_turbines_failure_does_not_lose_the_others(workspace, cli):
    path = workspace.data / "scada" / "scada.parquet"
    farm = pd.read_parquet(path).query("turbine in ['T01', 'T04', 'T07']").reset_index(drop=True)
    farm.loc[(farm["turbine"] == "T01") & (farm.index > 5), "blade_flap_del"] = np.nan
    farm.to_parquet(path, index=False)
    answer = cli("train", "data=scada", "model=ridge", "data.size=500", "result=r.json", code=2)
    assert "1 of 2 runs failed" in answer.err and "scada.T01" in answer.err
    assert "T07, for lack of loads" in answer.err and "simulated" in answer.out
    result = json.loads((workspace.root / "r.json").read_text())
    assert [run["model"] for run in result["runs"]] == ["scada.T04"]
    assert [run["model"] for run in result["failed"]] == ["scada.T01"]


@pytest.mark.parametrize(
    ("place", "stop", "code", "status"),
    [
        ("windfatigue.training.runner.fit_and_test", KeyboardInterrupt, 130, "KILLED"),
        ("windfatigue.training.runner.fit_and_test", runner.InputError("x"), 2, "FAILED"),
        ("windfatigue.registry.packaging.write_model", OSError(28, "No space"), 2, "FAILED"),
        ("windfatigue.registry.registration.move_aliases", KeyboardInterrupt, 130, "KILLED"),
    ],
)
def test_a_stopped_run_is_marked_so_and_registers_nothing(
    table, cli, monkeypatch, place, stop, code, status
):
    def fail(*_):
        raise stop

    monkeypatch.setattr(place, fail)
    cli("train", *table, "model=ridge", code=code)
    assert statuses() == [status]
    assert all_models(Store.open()) == []


def test_a_signal_waits_for_a_registration_that_has_begun(table, cli, monkeypatch):
    def register(*arguments, register=registration._create_version):
        signal.raise_signal(signal.SIGTERM)
        return register(*arguments)

    monkeypatch.setattr(registration, "_create_version", register)
    cli("train", *table, "model=ridge", code=130)
    assert statuses() == ["FINISHED"]
    assert [list(model.aliases) for model in all_models(Store.open())] == [["champion"]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model=tcn"], "learns from time series"),
        (["features=acceleration"], "table without any"),
        (["data.inputs=[wnid]"], "Did you mean 'wind'"),
        (["data.inputs=[moment]"], "both an input and a target"),
        (["data.wohler=[4,10]"], "has 2 exponents"),
        (["data.turbines=[T9]"], "no turbine 'T9'"),
        (["data.exclude=[x]"], "no row 'x'"),
        (["data.path=absent.csv"], "does not exist"),
        (["data.window=300"], "has none"),
        (["data.size=4"], "needs at least"),
        (["transfer=head"], "transfer.source=free"),
        (["transfer=head", "transfer.source=free"], "Cannot transfer from free"),
        (["sweep=optuna", "split=kfold"], "would tune on the rows"),
        (["sweep=optuna", "sweep.objective=damage", "data.wohler=null"], "needs a DEL"),
        (["result=conf"], "is a folder"),
    ],
)
def test_bad_input_gets_one_message_before_any_run(table, cli, words, message):
    answer = cli("train", *table, "model=ridge", *words, code=2)
    assert message in answer.err
    assert answer.err.count("Error:") == 1 and not answer.out
    assert statuses() == []


def test_a_nan_in_a_simulation_stops_the_run_until_its_case_is_left_out(workspace, cli, train):
    folder = workspace.data / "derate"
    dataset = read_dataset(folder, "derate")
    dataset.table.loc["derate_007", "TwrBsMyt_del"] = np.nan
    write_dataset(dataset, folder)
    answer = cli("train", "data=derate", "model=ridge", code=2)
    assert "derate_007" in answer.err and "TwrBsMyt_del" in answer.err
    assert (workspace.outputs / "checks" / "derate.html").exists()
    assert train("data=derate", "model=ridge", "data.exclude=[derate_007]", TINY[2])


def test_a_counted_del_cannot_be_given_another_exponent(workspace, cli):
    answer = cli("train", "data=derate", "model=ridge", "data.wohler=7", code=2)
    assert "was counted as kN-m, m = 10" in answer.err


def test_a_target_named_by_its_header_keeps_that_name_and_its_unit(workspace, loads, train, cli):
    frame = loads().rename(columns={"wind": "Wind speed (m/s)"})
    frame["Power (W)"] = 2e5 * frame["Wind speed (m/s)"]
    frame.to_csv("t.csv", index=False)
    columns = ["data.inputs=[Wind speed (m/s)]", "data.targets=[Power (W)]"]
    (run,) = train("data=table", "data.path=t.csv", *columns, "model=ridge")
    assert list(run["metrics"]) == ["Power (W)"]
    cli("predict", "table", "t.csv", "-o", "p.csv")
    assert np.allclose(pd.read_csv("p.csv")["Power (W)"], frame["Power (W)"], rtol=0.01)


class TestTransfer:
    @pytest.fixture
    def small(self, workspace):
        for name in ("free", "wake"):
            dataset = read_dataset(workspace.data / name, name).take(range(40))
            write_dataset(dataset.first_seconds(120), workspace.data / name)

    def test_the_source_is_trained_once_and_recorded(self, small, train):
        first, second = train("-m", "model=tcn", "data=wake", *TINY, "transfer=finetune,head")
        (afresh,) = train("model=tcn", "data=wake", *TINY, "transfer=none")
        client = Store.open().client
        (source,) = client.search_model_versions("name = 'free.nrel5mw'")
        tags = [client.get_run(run["run_id"]).data.tags for run in (first, second, afresh)]
        assert [each.get("source_run_id") for each in tags] == [source.run_id] * 2 + [None]
        assert first["metrics"] != second["metrics"] != afresh["metrics"]

    def test_a_source_that_is_asked_for_too_comes_first_and_is_trained_once(self, small, train):
        wake, free = train("-m", "model=tcn", "data=wake,free", *TINY)
        assert (wake["model"], free["model"], free["version"]) == (
            "wake.nrel5mw",
            "free.nrel5mw",
            1,
        )
        assert Store.open().client.get_run(wake["run_id"]).data.tags["source_model"].endswith("@1")
        assert statuses() == ["FINISHED"] * 2

    def test_bad_input_is_found_before_a_source_is_trained(self, small, cli):
        answer = cli("train", "model=tcn", "data=wake", *TINY, "data.size=4", code=2)
        assert "needs at least" in answer.err and statuses() == []

    def test_a_family_that_cannot_be_fine_tuned_fits_on_both_sets(self, small, train, cli):
        (run,) = train("model=ridge", "data=wake", TINY[2])
        card = artifact(run["run_id"], "model_card.json", lambda at: json.loads(at.read_text()))
        assert card["model"]["source_rows"] == 40
        assert [model.name for model in all_models(Store.open())] == ["wake.nrel5mw"]
        Path("conf/data/free.yaml").write_text("path: data/derate")  # the run has its own record
        assert "Reproduced" in cli("reproduce", run["run_id"]).out

    def test_a_default_source_that_lacks_an_input_is_passed_over_aloud(self, small, cli):
        answer = cli("train", "model=ridge", "data.inputs=[wind_speed,wake_y]", TINY[2])
        assert "Starting afresh" in answer.err

    def test_a_source_that_saw_the_test_rows_is_refused(self, small, train, cli):
        train("model=tcn", "data=free", *TINY)
        words = ["data=free", *TINY, "transfer=head", "transfer.source=free.nrel5mw"]
        assert "of this run's test rows" in cli("train", *words, "split.test=0.5", code=2).err
        answer = cli("train", *words[:1], *words[3:], "model=ridge", code=2)
        assert "none but this run's own" in answer.err
        # A version that was fitted on few rows has still seen those of the one it started from.
        train(*words, "data.size=12")
        store = Store.open()
        first, second = (fitted_ids(store, v) for v in versions_of(store, *all_models(store)))
        assert set(second) == set(first)


def test_a_gp_takes_a_long_table_that_data_size_cuts(table, train, loads, workspace, cli):
    loads(5100).to_csv(workspace.root / "loads.csv", index=False)
    words = [*table, "model=gp", "model.folds=1", "model.max_iterations=1"]
    assert "data.size" in cli("train", *words, code=2).err
    assert train(*words, "data.size=40")


def test_a_farm_on_disk_trains_as_one_in_memory(sample, workspace, train, request):
    rows = pd.read_parquet(sample / "scada" / "scada.parquet")
    rows = rows[rows["turbine"].isin(["T01", "T02", "T04"]) & (rows["timestamp"] < "2014-01-15")]
    rows.loc[rows.index[::500], "wind_speed_mean"] = -999
    rows.loc[rows.index[7::500], "power_min"] = 9000
    rows.to_parquet(workspace.root / "farm.parquet", index=False)
    words = ["data=scada", "data.path=farm.parquet", "data.turbines=[T04]", "neighbours=scada"]
    words += ["model=ridge", "model.folds=2", "--cluster", "local", "--workers", "1"]
    (held,) = train(*words)
    request.getfixturevalue("on_disk")
    (workspace.cache / "checks").unlink()
    (mapped,) = train(*words)
    assert mapped["metrics"] == held["metrics"]
    tags = [Store.open().client.get_run(run["run_id"]).data.tags for run in (held, mapped)]
    assert [tags[0][key] == tags[1][key] for key in ("data_hash", "warnings")] == [True, True]
    splits = (artifact(run["run_id"], "splits.parquet", pd.read_parquet) for run in (held, mapped))
    pd.testing.assert_frame_equal(*splits)
