"""Rows are brought to the units and the series that a model was fitted on, or refused."""

import json
import re

import numpy as np
import pytest

from windfatigue import InputError
from windfatigue.datasets.schema import Column, Task
from windfatigue.prediction.inputs import Preparation, conformed
from windfatigue.prediction.rows import ReadRequest, TargetKind


def prepared(rows, inputs=None, series=None):
    task = Task(inputs=inputs or {}, series=series, targets={})
    source = rows.schema.replace(columns=rows.schema.columns | task.inputs)
    return Preparation(dataset="free", turbine="nrel5mw", source=source, task=task), task


def test_a_column_is_converted_to_the_models_unit(free):
    found = conformed(free, *prepared(free, {"GenPwr_mean": Column(unit="MW")}))
    np.testing.assert_allclose(found.table["GenPwr_mean"], free.table["GenPwr_mean"] / 1000)


def test_a_column_takes_the_role_that_it_had_in_training(free):
    fitted = {"RotSpeed_mean": Column(unit="rpm", role="generator_speed", statistic="mean")}
    found = conformed(free, *prepared(free, fitted))
    assert found.schema.columns["RotSpeed_mean"].role == "generator_speed"


def test_a_preparation_of_format_1_gets_its_roles(free, tmp_path):
    preparation, _ = prepared(free, {"GenPwr_std": Column(unit="kW")}, free.schema.series)
    text = re.sub(r'"(role|statistic)":"\w+"', r'"\1":null', preparation.model_dump_json())
    stored = json.loads(text) | {"format_version": 1, "sequential": False}
    (tmp_path / "old.json").write_text(json.dumps(stored))
    task = Preparation.read(tmp_path / "old.json").task
    assert (task.inputs["GenPwr_std"].role, task.inputs["GenPwr_std"].is_spread) == ("power", True)
    assert len(task.series.places("wind_speed")) == 1


def test_a_missing_input_is_named_with_the_nearest_column(free):
    with pytest.raises(InputError, match=r"input wind_sped\. Did you mean 'wind_speed'\? If"):
        conformed(free, *prepared(free, {"wind_sped": Column()}))


def test_longer_series_are_cut_to_the_window_that_was_fitted_on(free):
    found = conformed(free, *prepared(free, series=free.schema.series.replace(samples=100)))
    np.testing.assert_array_equal(found.series, free.series[..., :100])


def test_series_of_another_rate_or_unit_are_refused(free):
    layout = free.schema.series
    with pytest.raises(InputError, match="the model takes 600 at 2 Hz"):
        conformed(free, *prepared(free, series=layout.replace(rate=2)))
    other = layout.replace(channels=(layout.channels[0].replace(unit="km/h"),))
    with pytest.raises(InputError, match="Wind1VelX in m/s, and the model takes km/h"):
        conformed(free, *prepared(free, series=other))


def test_scada_for_a_model_of_series_is_told_which_model_it_needs(free, sample):
    preparation, _ = prepared(free, series=free.schema.series)
    with pytest.raises(InputError, match=r"takes time series.*For SCADA, train on SCADA"):
        TargetKind().read_files([sample / "scada" / "*.parquet"], ReadRequest(preparation))
