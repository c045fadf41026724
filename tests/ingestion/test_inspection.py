import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets.quality.expectations import _expect_sound_sensors
from windfatigue.datasets.quality.suite import Suite
from windfatigue.datasets.schema import Column
from windfatigue.datasets.screening.findings import find_faults
from windfatigue.datasets.screening.habits import averaged_across_north, codes_in
from windfatigue.datasets.screening.sensors import Trace
from windfatigue.errors import collected_warnings
from windfatigue.ingestion import inspection
from windfatigue.ingestion.scada.assembly import dataset_from_frame


@pytest.fixture
def inspect(cli, cases, monkeypatch, tmp_path):
    """With the sensors' rules alone as its check, which spares Great Expectations' time."""

    def check(dataset, **_):
        _expect_sound_sensors(suite := Suite(dataset, None))
        messages = [text for each in suite.checks for text in each.failure.messages]
        return SimpleNamespace(errors=[], warnings=messages)

    monkeypatch.setattr(inspection, "check_dataset", check)
    return lambda path, *flags: cli("inspect", cases / path, *flags, cwd=tmp_path).out


@pytest.mark.parametrize(
    ("path", "rows", "problems"),
    [
        ("inspect-hides-warnings/scada.csv", 60, ["#DIV/0!", "'Total' below"]),
        ("inspect-hides-warnings/gbk.csv", 60, ["reading.encoding"]),
        ("noncircular-average/scada.csv", 300, ["across north", "in 98 rows"]),
        ("sdwpf/dated.csv", 60, ["stays around zero"]),
        ("sdwpf/day_and_clock.csv", 120, ["Day, Tmstamp gives no date"]),
        ("sentinel-99.99/scada.csv", 300, ["sentinel (-99.99", "in 83 rows"]),
        ("status-log-whole-minutes/export", 60, ["Power was made in 7 periods"]),
    ],
)
def test_inspect_shows_what_is_wrong(inspect, path, rows, problems):
    about, text = json.loads(inspect(path, "--json")), inspect(path)
    assert (about["kind"], about["rows"]) == ("scada", rows)
    assert all(each in " ".join(about["problems"]) and each in text for each in problems)
    assert not any(each in text for each in ("No problems", "copies", "spell the turbines"))


def test_inspect_says_what_it_has_not_understood(inspect, tmp_path):
    (path := tmp_path / "odd.csv").write_text("a,b,remark\n1,2,x\n3,4,y\n")
    text = inspect(path)
    for said in ("No time", "No wind speed", "No power", "checked: a, b", "takes: remark"):
        assert said in text
    assert "No problems" not in text
    assert "No problems" in inspect("one-hertz/T01.csv")


def test_a_campaigns_statistics_are_timed(inspect):
    about = json.loads(inspect("stamp-column-unnamed/statistics.csv", "--json"))
    assert (about["keys"], about["first"]) == ({"timestamp": ["record"]}, "2019-03-01 00:00")


@pytest.mark.parametrize(
    ("role", "span", "value", "is_code"),
    [
        ("power", (-15, 2000), -88.88, True),
        ("power", (-15, 15_000), -99.9, True),
        ("power", (-15, 2000), -123.45, True),
        ("power", (0, 2000), 99.99, True),
        ("power", (0, 2000), -12, False),
        ("power", (0, 1900), 2050, False),
        ("pitch", (0, 25), 88.8, False),
        ("pitch", (0, 25), -2, False),
        ("generator_speed", (1000, 1500), 5, False),
        ("wind_direction", (0, 360), -99, True),
        ("wind_direction", (10, 50), 333, False),
        (None, (-5, 25), 850, True),
        (None, (950, 1030), -1, True),
    ],
)
def test_a_code_is_told_from_a_resting_value_by_how_it_behaves(role, span, value, is_code):
    values = np.random.default_rng(0).uniform(*span, 500).round(2)
    values[::9] = value
    found = codes_in(values, Column(role=role, circular=role == "wind_direction"))
    assert (found == ((values == value) & is_code)).all()


def test_a_direction_that_leaps_everywhere_was_not_averaged_across_north():
    values = np.random.default_rng(0).uniform(0, 360, 2000)
    trace = Trace("x", Column(circular=True, statistic="mean"), {"x": values})
    assert not averaged_across_north(trace, trace).any()


def test_any_known_quantity_has_impossible_values():
    columns = {"Probe (m/s)": [8, 1e7], "Oil (°C)": [40, -200], "wind_direction_mean": [3, 720]}
    with collected_warnings():
        rows = dataset_from_frame(pd.DataFrame(columns), "x")
    assert [(each.rule, each.first) for each in find_faults(rows)] == [("out of range", 1)] * 3
