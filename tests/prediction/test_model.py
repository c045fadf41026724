import io
from dataclasses import replace
from functools import cache

import mlflow
import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue import InputError, InputWarning
from windfatigue.datasets.schema import Column
from windfatigue.prediction.model import Model, identified
from windfatigue.prediction.predictor import Predictor
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model

LOAD = "tower_fore_aft_del"


@pytest.fixture(scope="module")
def trained(new_workspace, train):
    workspace = new_workspace()
    words = ["data=scada", "model=ridge", "data.size=3000", "model.folds=2"]
    train(*words, "data.turbines=[T01]", "neighbours=scada", cwd=workspace.root)
    train(*words, "data.turbines=[T04]", "filter=normal", cwd=workspace.root)
    words = ["data=wake", "model=ridge", "transfer=none", "data.size=25", "model.folds=2"]
    train(*words, "data.targets=[GenPwr_mean,TwrBsMyt_del]", cwd=workspace.root)
    return workspace


@pytest.fixture(autouse=True)
def inside(trained, monkeypatch):
    monkeypatch.chdir(trained.root)


@pytest.fixture(scope="module")
def farm(sample):
    rows = pd.read_parquet(sample / "scada" / "scada.parquet")
    return rows[rows["timestamp"] < "2014-01-03"].sample(frac=1, random_state=0)


@cache
def load(name):
    return windfatigue.load_model(name)


def quietly(model, rows):
    with windfatigue.errors.collected_warnings():
        return load(model).predict(rows)


def test_each_row_goes_to_its_turbines_model_in_the_inputs_order(farm, cli, tmp_path):
    farm.to_csv(tmp_path / "farm.csv", index=False)
    answer = cli("predict", "scada", tmp_path / "farm.csv")
    found = pd.read_csv(io.StringIO(answer.out), parse_dates=["timestamp"]).set_axis(farm.index)
    assert found[["turbine", "timestamp"]].equals(farm[["turbine", "timestamp"]])
    assert {LOAD, f"{LOAD}_lower", f"{LOAD}_upper", f"{LOAD}_damage", "in_domain"} <= set(found)
    for turbine in ("T01", "T04"):
        own = farm["turbine"] == turbine
        alone = quietly(f"scada.{turbine}", farm)[own]
        assert np.allclose(found.loc[own, LOAD], alone[LOAD], rtol=1e-5)
    others = ~farm["turbine"].isin(["T01", "T04"])
    assert found.loc[others, LOAD].isna().all() and not found.loc[others, "in_domain"].any()
    assert f"{others.sum():,} rows have no prediction" in answer.err
    assert "simulated" in answer.err


def test_a_neighbours_gap_does_not_cost_the_prediction(farm):
    own = farm[farm["turbine"] == "T01"]
    alone, together = quietly("scada", own), quietly("scada", farm).loc[own.index]
    assert alone[LOAD].notna().all()
    assert not np.allclose(alone[LOAD], together[LOAD])


def test_a_sentinel_gets_no_prediction_and_a_warning_that_names_it(farm):
    rows = farm[farm["turbine"] == "T04"][:3].assign(power_mean=[-999, 2000, np.nan])
    with pytest.warns(InputWarning, match=r"2 of 3 rows have no prediction.*power_mean"):
        found = load("scada.T04").predict(rows)
    assert found[LOAD].isna().tolist() == [True, False, True]


def test_a_state_that_was_filtered_out_is_outside_the_domain(sample):
    rows = pd.read_parquet(sample / "scada" / "scada.parquet").query(
        "turbine == 'T04' and power_max <= 0"
    )
    with pytest.warns(InputWarning, match="the operating state"):
        assert not load("scada.T04").predict(rows)["in_domain"].any()


def test_another_unit_and_other_headers_give_the_same_predictions(farm, cli, tmp_path):
    own = farm[farm["turbine"] == "T04"]
    powers = {f"power_{each}": f"Power {each} (MW)" for each in ("mean", "std", "min", "max")}
    changed = own.assign(**{name: own[name] / 1000 for name in powers})
    changed = changed.rename(columns={**powers, "pitch_mean": "Blattwinkel x"})
    changed.to_csv(tmp_path / "x.csv", index=False)
    words = ["predict", "scada", tmp_path / "x.csv", "-o", tmp_path / "p.parquet"]
    assert "pitch_mean" in cli(*words, code=2).err
    assert not (tmp_path / "p.parquet").exists()
    cli(*words, "--set", "reading.columns.Blattwinkel x=pitch_mean")
    found = pd.read_parquet(tmp_path / "p.parquet")
    assert np.allclose(found[LOAD], quietly("scada", own)[LOAD], rtol=1e-4)
    assert found.attrs["targets"][LOAD]["wohler_exponent"] == 4


def test_rows_that_no_model_is_for_are_refused(farm):
    with pytest.raises(InputError, match="name no turbine"):
        quietly("scada", farm[farm["turbine"] == "T01"].drop(columns="turbine"))
    with pytest.raises(InputError, match="has rows of T07"):
        quietly("scada", farm[farm["turbine"] == "T07"])


def test_no_rows_give_no_rows_with_all_the_columns(farm):
    assert list(quietly("scada", farm[:0])) == list(quietly("scada", farm))


@pytest.mark.parametrize("source", ["x.csv", "*.csv", "."])
def test_an_input_is_never_overwritten(cli, tmp_path, source):
    (tmp_path / "x.csv").touch()
    answer = cli("predict", "scada", tmp_path / source, "-o", tmp_path / "x.csv", code=2)
    assert "would be lost" in answer.err


def test_the_history_does_not_overwrite_its_dels(cli):
    answer = cli("predict", "scada", "x.csv", "-o", "y.csv", "--dels", "y.csv", code=2)
    assert "Give each its own file" in answer.err


def test_plain_mlflow_loads_a_series_model_and_gives_the_same(wake, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", Store.open().uri)
    model = mlflow.pyfunc.load_model("models:/wake.nrel5mw@champion")
    names = model.metadata.signature.inputs.input_names()
    frame = pd.DataFrame({name: list(wake.series_of([name])[:4, 0]) for name in names})
    expected = quietly("wake", "data/wake")[:4]
    assert np.allclose(model.predict(frame)["TwrBsMyt_del"], expected["TwrBsMyt_del"])
    with pytest.raises(InputError, match="list of 600 numbers"):
        quietly("wake", frame.map(lambda cell: cell[:300]))


def test_a_record_that_lacks_a_channel_is_refused(write_run, cli, tmp_path):
    answer = cli("predict", "wake", write_run(tmp_path / "a.out"), code=2)
    assert "a.out" in answer.err and "Wind2VelX" in answer.err and not answer.out


def test_raw_outputs_and_fields_agree_with_the_datasets_rows(shared):
    files = sorted((shared / "nrel5mw" / "wake" / "raw").iterdir())
    raw, rows = quietly("wake", files), quietly("wake", "data/wake").set_index("case")
    targets = list(load("wake").targets)
    assert np.allclose(raw[targets], rows.loc[raw["case"], targets], rtol=5e-3)


def test_absent_neighbours_are_mentioned(farm):
    with pytest.warns(InputWarning, match="no rows of T05, T02"):
        load("scada.T01").predict(farm[farm["turbine"] == "T01"][:1])


def test_batches_on_several_threads_give_the_same(farm, monkeypatch):
    whole = quietly("scada", farm)
    monkeypatch.setattr("windfatigue.prediction.predictor._BATCH_ROWS", 50)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    pd.testing.assert_frame_equal(quietly("scada", farm), whole, rtol=1e-5)


def test_models_whose_inputs_have_other_units_do_not_predict_together():
    predictors = open_model(Store.open(), "scada").predictors
    name, last = list(predictors.items())[-1]
    source = last.preparation.source
    in_megawatts = source.columns | {"power_mean": Column(unit="MW")}
    preparation = last.preparation.replace(source=source.replace(columns=in_megawatts))
    with pytest.raises(InputError, match="in the unit of power_mean"):
        Model(predictors | {name: replace(last, preparation=preparation)}, routes=True)


@pytest.mark.filterwarnings("ignore:.*outside the training domain")
def test_hourly_rows_are_not_passed_off_as_ten_minute_ones(farm):
    hourly = farm[(farm["turbine"] == "T04") & (farm["timestamp"].dt.minute == 0)]
    with pytest.warns(InputWarning, match="3600 s apart.*still those of 600 s"):
        load("scada.T04").predict(hourly)


def test_a_loaded_model_shows_only_its_public_interface():
    model = load("scada.T04")
    public = [name for name in dir(model) if not name.startswith("_")]
    assert public == ["for_pywake", "inputs", "predict", "targets", "versions"]
    assert repr(model) == "<windfatigue model scada.T04@1>"
    assert model.inputs["power_mean"] == "kW"
    assert model.targets[LOAD] == {"unit": "kN-m", "wohler_exponent": 4, "equivalent_cycles": 600}


@pytest.fixture
def monthly(farm, tmp_path):
    """Shuffled rows of all turbines in two files, with a code for no data in two turbines."""
    coded = farm["turbine"].isin(["T01", "T02"]) & (farm["timestamp"].dt.hour < 3)
    rows = farm.assign(power_mean=farm["power_mean"].mask(coded, 32767), note="=a")
    (folder := tmp_path / "farm").mkdir()
    rows[:900].to_parquet(folder / "a.parquet", index=False)
    rows[900:].drop(columns="note").to_csv(folder / "b.csv", index=False)
    return folder


@pytest.mark.parametrize("words", [[], ["--workers", "2"]])
def test_parts_give_what_all_rows_at_once_do(words, monthly, cli, tmp_path, on_disk, monkeypatch):
    model = open_model(Store.open(), "scada")
    with windfatigue.errors.collected_warnings() as told:
        outcome = model.predict_rows(rows := model.read_files([monthly]))
    monkeypatch.setattr("windfatigue.prediction.files.PART_ROWS", 700)
    answer = cli("predict", "scada", monthly, "-o", tmp_path / "out.parquet", *words)
    found = pd.read_parquet(tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(found, identified(rows, outcome.predictions), rtol=1e-6)
    assert found.attrs == model.description
    assert [message for message in [*told, *outcome.notes] if message not in answer.err] == []
    assert not list(on_disk.iterdir())


def test_a_failed_part_is_named_and_nothing_is_written(monthly, cli, tmp_path, monkeypatch):
    def predict(self, own, farm, usual=Predictor.predict):
        if self.preparation.turbine == "T04":
            raise InputError("It broke.")
        return usual(self, own, farm)

    monkeypatch.setattr(Predictor, "predict", predict)
    answer = cli("predict", "scada", monthly, "-o", tmp_path / "out.csv", code=2)
    assert f"Turbine T04 of {monthly}: It broke." in answer.err
    assert list(tmp_path.iterdir()) == [monthly]
