"""High-rate records through a virtual sensor, or a fleet of them, and on to ten-minute DELs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue import InputError
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import collected_warnings
from windfatigue.ingestion.histories.ingest import usual_inputs
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.histories import HistorySurrogate
from windfatigue.prediction.model import LoadedModel, Model
from windfatigue.prediction.periods import ten_minute_table
from windfatigue.prediction.predictor import Predictor, Preparation

LOAD = "TwrBsMyt"


@pytest.fixture(autouse=True)
def notes():
    with collected_warnings() as messages:
        yield messages


@pytest.fixture(scope="module")
def tower(sample):
    rows = read_dataset(sample / "tower", "tower")
    return rows.take(rows.table["record"] == "long_001").take(range(1501))


@pytest.fixture(scope="module")
def fleet(tower):
    """T10's sensor gives twice the moments of T1's."""
    columns = tower.schema.columns
    task = Task(inputs={n: columns[n] for n in usual_inputs(tower)}, targets={LOAD: columns[LOAD]})
    settings = parse_model_settings({"family": "virtual_sensor", "window": 1})
    blocks = np.arange(len(tower)) // 150
    sensor = HistorySurrogate.fit(tower, settings, FitContext(task), blocks % 2, blocks)
    doubled = replace(sensor, centre=2 * sensor.centre, scale=2 * sensor.scale)
    shared = {"dataset": "tower", "source": tower.schema, "task": task}
    predictors = {
        f"tower.{turbine}@1": Predictor(Preparation(turbine=turbine, **shared), surrogate)
        for turbine, surrogate in (("T1", sensor), ("T10", doubled))
    }
    return Model(predictors, routes=True)


@pytest.fixture(scope="module")
def record(tower):
    """Ten minutes, from noon."""
    signals = tower.table[usual_inputs(tower)].reset_index(drop=True)
    return signals.assign(timestamp=pd.date_range("2024-01-01 12:00", periods=1501, freq="400ms"))


def dels(fleet, frame):
    rows = fleet.read_frame(frame)
    return ten_minute_table(rows, fleet.predict_rows(rows).predictions, fleet.task, "T1")


def test_a_frame_is_read_in_the_units_that_it_states(fleet, record):
    (power,) = (name for name, column in fleet.task.inputs.items() if column.role == "power")
    own = record.assign(turbine="T1")
    megawatts = own.assign(**{power: own[power] / 1000})
    megawatts.attrs["units"] = {power: "MW"}
    expected, found = (LoadedModel(fleet).predict(frame)[LOAD] for frame in (own, megawatts))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_lone_model_keeps_the_records_of_two_turbines_apart(fleet, record):
    lone = LoadedModel(Model({"tower.T1@1": fleet.by_turbine["T1"]}, routes=False))
    halves = [record[:750].assign(turbine="A"), record[750:].assign(turbine="B")]
    apart = pd.concat(map(lone.predict, halves))
    np.testing.assert_allclose(lone.predict(pd.concat(halves))[LOAD], apart[LOAD], rtol=1e-4)


def test_a_file_goes_to_the_turbine_that_its_name_or_folder_gives(fleet, record, tmp_path):
    paths = [tmp_path / "T10_monday.csv", tmp_path / "T1" / "monday.csv", tmp_path / "T100.csv"]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        record.to_csv(path, index=False)
    found = dict(list(LoadedModel(fleet).predict(paths[:2]).groupby("turbine")))
    np.testing.assert_allclose(found["T10"][LOAD], 2 * found["T1"][LOAD])
    assert found["T10"]["region"].tolist() == found["T1"]["region"].tolist()
    with pytest.raises(InputError, match=r"T100\.csv must name exactly one of the turbines"):
        LoadedModel(fleet).predict(paths)


def test_a_frames_turbines_each_get_their_own_dels(fleet, record, notes):
    frame = pd.concat([record.assign(turbine=name) for name in ("T1", "T7", "T10")])
    table = dels(fleet, frame.sort_values("timestamp")).set_index("turbine")
    assert sorted(table.index) == ["T1", "T10"]
    assert table[f"{LOAD}_del"]["T10"] == pytest.approx(2 * table[f"{LOAD}_del"]["T1"])
    assert table["power_mean"]["T1"] == pytest.approx(record["GenPwr"][:1500].mean())


def test_a_batch_holds_whole_records_and_so_changes_nothing(fleet, record, monkeypatch):
    gusty = record.assign(Wind1VelX=2 * record["Wind1VelX"])
    parts = [record[:400], gusty[400:900], record[900:]]
    rows = fleet.read_frame(pd.concat(p.assign(turbine="T1", record=len(p)) for p in parts))
    whole = fleet.predict_rows(rows)
    monkeypatch.setattr("windfatigue.prediction.predictor._BATCH_ROWS", 450)
    assert [len(b) for b in fleet.kind.batches(rows, np.arange(1501), 450)] == [900, 601]
    batched = fleet.predict_rows(rows)
    pd.testing.assert_frame_equal(batched.predictions, whole.predictions)
    assert batched.notes == whole.notes != []


def test_the_del_of_a_sine_is_its_range_at_its_frequency(fleet, record):
    rows = fleet.read_frame(record)
    sine = 5 * np.sin(2 * np.pi * 0.2 * rows.table["time"])
    table = ten_minute_table(rows, pd.DataFrame({LOAD: sine, "in_domain": True}), fleet.task, "T1")
    assert table[f"{LOAD}_del"].item() == pytest.approx(10 * 0.2**0.25, rel=0.005)


def test_records_that_overlap_do_not_add_up_to_a_period(fleet, record):
    frame = pd.concat([record[:750].assign(record=name, turbine="T1") for name in "ab"])
    with pytest.raises(InputError, match="Two records cover"):
        dels(fleet, frame)


def test_a_period_with_a_gap_has_no_del(fleet, record):
    with pytest.raises(InputError, match="no whole ten minutes"):
        dels(fleet, record.drop(range(700, 720)).assign(turbine="T1"))


def test_rows_without_a_record_are_not_dropped(fleet, record):
    with pytest.raises(InputError, match="'record' is missing in some rows"):
        fleet.read_frame(record.assign(record=["a"] * 1000 + [None] * 501))
