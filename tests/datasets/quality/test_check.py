from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from windfatigue import pages
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.quality import check
from windfatigue.datasets.quality.check import MOST_EXPECTATIONS, check_dataset
from windfatigue.datasets.schema import Column, Schema, Task
from windfatigue.errors import InputError

TOWER = "TwrBsMyt_del"


def task_of(dataset, inputs=("wind_speed",), targets=(TOWER,)):
    columns = dataset.schema.columns
    return Task(
        inputs={name: columns[name] for name in inputs},
        targets={name: columns[name] for name in targets},
        series=dataset.schema.series,
    )


def changed(dataset, name, value, rows="free_003"):
    table = dataset.table.copy()
    table.loc[rows, name] = value
    return replace(dataset, table=table)


@pytest.fixture
def run(tmp_path):
    def run(dataset, task=None, expectations=None):
        path = tmp_path / "mine.yaml"
        if expectations is not None:
            path.write_text(expectations)
        return check_dataset(dataset, task=task, cache=tmp_path / "cache", user_expectations=path)

    return run


def test_the_samples_pass_in_silence(run, free, wake, derate, capfd):
    for dataset in (free, wake, derate):
        report = run(dataset)
        report.raise_errors()
        assert report.errors == report.warnings == []
    assert "Simulated data" in report.html and "http:" not in report.html
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_bad_value_stops_the_run_only_if_it_is_used(run, free):
    faults = {
        "free_001": (TOWER, np.nan, "has no value"),
        "free_002": (TOWER, -1.0, "is below 0"),
        "free_003": (TOWER, 0.0, "dead channel"),
        "free_004": ("wind_speed", 400.0, "is above 75 m/s"),
        "free_005": ("turbulence_intensity", np.inf, "is above 10"),
        "free_006": ("GenPwr_mean", 9000.0, "exceeds GenPwr_max"),
    }
    for case, (name, value, _) in faults.items():
        free = changed(free, name, value, case)
    report = run(free, task_of(free, ["wind_speed", "turbulence_intensity", "GenPwr_mean"]))
    unused = run(free, task_of(free, ["shear"], ["RootMyb1_del"]))
    assert unused.errors == []
    for case, (name, _, fault) in faults.items():
        with pytest.raises(InputError, match=rf"{name}.*{fault}.*data\.exclude=\[{case}\]"):
            report.raise_errors()
        assert any(fault in text and case in text for text in unused.warnings)


def test_columns_and_cases_may_have_any_name(run):
    names = ["=1+1", "../x", "${oc.env:HOME}", "$PARAMETER", '"q"', "`b`", "007", "X", "x"]
    table = pd.DataFrame(dict.fromkeys(names, (1.0, 2.0, -3.0)), ["a", "b", "1.10"])
    columns = dict.fromkeys(names, Column(wohler_exponent=4))
    dataset = Dataset("odd", table.assign(turbine="A"), Schema(kind="simulations", columns=columns))
    errors = run(dataset).errors
    assert [text.split(" is below 0")[0] for text in errors] == names
    assert errors[0].endswith(""" "data.exclude=['1.10']".""")


def test_unused_columns_with_the_same_gaps_share_a_message(run, farm):
    few = farm.take(range(100))
    few = changed(few, ["pitch_mean", "pitch_std"], np.nan, few.table.index[:20])
    (warning,) = run(few).warnings
    assert warning.startswith("pitch_mean, pitch_std have no value in 20 rows")


def test_a_gap_in_a_series_names_its_case(run, free):
    series = free.series.copy()
    series[5, 0, 100] = np.nan
    broken = replace(free, series=series, digest="")
    assert "Wind1VelX has NaN" in run(broken, task_of(free)).errors[0]
    assert "free_005" in run(broken, task_of(free).replace(series=None)).warnings[0]


@pytest.mark.parametrize(("value", "fault"), [(np.nan, "no value in any row"), (7.0, "dead")])
def test_an_empty_or_constant_target_is_an_error(run, free, value, fault):
    (error,) = run(changed(free, TOWER, value, slice(None)), task_of(free)).errors
    assert fault in error


def test_a_broken_table_is_an_error(run, free):
    assert "no rows" in run(free.take([])).errors[0]
    assert "lacks shear" in run(replace(free, table=free.table.drop(columns="shear"))).errors[0]
    assert "holds text" in run(free.with_columns({"shear": "high"}, {})).errors[0]
    twice = run(free.take([0, 1, 1]))
    assert "same id" in twice.errors[0] and "same set of results" in twice.warnings[0]


def test_many_errors_are_listed_briefly(run, free):
    with pytest.raises(InputError, match="and 3 more"):
        run(changed(free, free.schema.dels, np.nan)).raise_errors()


def test_a_range_is_checked_in_any_unit_of_its_quantity_and_another_is_a_warning(run, free):
    def checked(unit):
        column = Column(unit=unit, role="wind_speed")
        values = {"wind_speed": free.table["wind_speed"] * 20}
        return run(free.with_columns(values, {"wind_speed": column}), task_of(free))

    assert "above 270 km/h" in checked("km/h").errors[0]
    report = checked("Beaufort")
    assert report.errors == [] and "Beaufort, not m/s" in report.warnings[0]


def test_what_screening_removes_is_a_warning(run, farm):
    farm = farm.take(farm.table.turbine.isin(["T01", "T02", "T03", "T05"]))
    task = task_of(farm, ["wind_speed_mean", "power_mean"], farm.schema.dels)
    example = Path(__file__).parents[3] / "conf/expectations/example.yaml"
    report = run(farm, task, example.read_text())
    assert report.errors == []
    assert [(text[:3], "leaves such rows out" in text) for text in report.warnings] == [
        ("T05", True),
        ("T02", True),
        ("T03", True),
    ]
    assert "sentinel (-999, a code" in report.warnings[0]
    few = farm.take(range(100))
    few = changed(few, "blade_flap_del", np.nan, few.table.index[:20])
    report = run(few.take([*range(100), 99]), task, "")
    assert "(turbine, timestamp)" in report.errors[0] and "20 rows of T01" in report.warnings[0]


def test_a_table_s_rows_are_named_by_position(run):
    values = np.random.default_rng(0).uniform(1, 2, 100)
    values[40:43] = 500
    table = pd.DataFrame({"flap_std": values, "flap_mean": values[::-1] % 1, "turbine": "default"})
    columns = {"flap_std": Column(), "flap_mean": Column()}
    dataset = Dataset("mine", table, Schema(kind="table", columns=columns).with_roles())
    (warning,) = run(dataset, task_of(dataset, [], ["flap_mean"])).warnings
    assert "a spike (500) in rows 40–42" in warning and "flap_mean from the same sensor" in warning


def test_histories_are_checked_record_by_record(run):
    table = pd.DataFrame({"turbine": "A", "record": np.repeat(["a", "b"], 10)})
    table = table.assign(time=np.tile(np.arange(10.0), 2), moment=np.sin(np.arange(20)))
    dataset = Dataset("tower", table, Schema(kind="histories", columns={"moment": Column()}))
    task = task_of(dataset, [], ["moment"])
    assert run(dataset, task).errors == []
    assert "record b" in run(changed(dataset, "moment", 1.0, slice(10, 19)), task).errors[0]
    gaps = run(changed(dataset, "moment", np.nan, slice(3, 6)), task)
    assert not gaps.errors and "a at 3.0" in gaps.warnings[0]
    assert "a at 2.0" in run(changed(dataset, "time", 2.0, 3), task).errors[0]


def test_a_report_is_reused_only_for_the_same_rows_task_and_suite(run, free, monkeypatch, tmp_path):
    first = run(free, task_of(free))
    calls = []
    monkeypatch.setattr(check, "validate", lambda *call: calls.append(call) or [])
    assert run(free, task_of(free)) == first and not calls
    monkeypatch.setattr(pages, "render", lambda *_, **__: "another page")
    assert run(free, task_of(free)).html == "another page" and not calls
    next((tmp_path / "cache").iterdir()).write_text("{")
    for arguments in [
        (free, task_of(free)),
        (free.take(range(100)), task_of(free)),
        (changed(free, TOWER, 1.0), task_of(free)),
        (free, task_of(free, ["shear"])),
        (free, task_of(free), "expectations: []"),
    ]:
        calls.clear()
        run(*arguments)
        assert calls


def test_users_add_expectations_with_a_severity(run, free):
    report = run(
        free,
        task_of(free),
        """expectations:
        - {type: expect_column_values_to_be_between, column: wind_speed, max_value: 24.9}
        - {type: expect_table_row_count_to_be_between, min_value: 999, severity: warning}
        - {type: expect_table_row_count_to_be_between, min_value: 999, severity: warning}
        - {type: expect_column_mean_to_be_between, column: shear, min_value: -9}""",
    )
    (error,) = report.errors
    assert free.table.wind_speed.idxmax() in error and "expectation 1" in error
    assert "found 256" in report.warnings[0]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("type: expect_column_values_to_be_betwen", "mean 'expect_column_values_to_be_between'"),
        ("type: expect_column_values_to_be_null, column: sheer", "Did you mean 'shear'"),
        ("type: expect_column_max_to_be_between, column: shear, max: 1", "takes no 'max'"),
        ("type: expect_column_values_to_be_null, column: shear, row_condition: a", "takes no"),
        ("type: expect_column_values_to_be_between, column: shear", "expectation 1"),
        ("type: expect_column_values_to_be_between, column: case, max_value: 1", "be applied"),
        ("type: expect_column_to_exist, column: shear, severity: fatal", "cannot be 'fatal'"),
    ],
)
def test_a_wrong_expectation_is_explained(run, free, entry, message):
    with pytest.raises(InputError, match=rf"mine\.yaml.*{message}"):
        run(free, None, f"expectations: [{{{entry}}}]")


def test_expectations_of_a_later_format_are_refused_whatever_their_keys(run, free):
    with pytest.raises(InputError, match=r"mine\.yaml: It has format version 2"):
        run(free, None, "{format_version: 2, rules: []}")


def test_too_many_expectations_are_refused(run, free):
    with pytest.raises(InputError, match=f"at most {MOST_EXPECTATIONS}"):
        run(free, None, "expectations: [&a {type: x}" + ", *a" * MOST_EXPECTATIONS + "]")


def test_a_user_s_text_stays_text_on_the_page(run, free):
    hostile = changed(free, TOWER, np.nan)
    table = hostile.table.rename({"free_003": "<script>"})
    html = run(replace(hostile, name="<script>{{ 1 }}", table=table), task_of(free)).html
    assert "<script>" not in html and "&lt;script&gt;{{ 1 }}" in html
