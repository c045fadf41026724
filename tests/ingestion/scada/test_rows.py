"""Stamps of any kind, fast rows, and status logs."""

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets.schema import Task
from windfatigue.datasets.screening.filters import FilterSettings, screen
from windfatigue.datasets.screening.states import OperatingStates
from windfatigue.ingestion.loading import load_data
from windfatigue.ingestion.selection import DataSettings
from windfatigue.ingestion.sources import identify
from windfatigue.workspace import Workspace

STAMPS = pd.date_range("2024-01-13 22:00", periods=24, freq="10min")
SECONDS = np.arange(24) * 600
SIGNALS = {"wind_speed_mean": 7 + np.arange(24) / 8, "power_mean": 500.5 + 25 * np.arange(24)}
CLOCK = STAMPS.strftime("%H:%M")


def stamps_in(tables):
    return list(tables.dataset.table["timestamp"].dt.tz_localize(None))


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ({"record": STAMPS.strftime("%Y%m%d%H%M")}, STAMPS[0]),
        ({"n": range(24), "when": STAMPS.strftime("%d %b %Y %H:%M")}, STAMPS[0]),
        ({"x": 1_705_183_200 + SECONDS}, STAMPS[0]),
        ({"id": 1_705_183_200 + SECONDS}, STAMPS[0]),
        ({"x": 45_304 + (79_200 + SECONDS) / 86_400}, STAMPS[0]),
        ({"a": STAMPS.strftime("%d.%m.%Y"), "b": CLOCK}, STAMPS[0]),
        ({"Year": 2024, "DOY": STAMPS.day_of_year, "Time": CLOCK}, STAMPS[0]),
        ({"Year": 2024, "Month": 1, "Day": STAMPS.day, "Time": CLOCK}, STAMPS[0]),
        ({"stamp": STAMPS + pd.to_timedelta([-1, 2, 0, -2, 1, 0] * 4, "min")}, STAMPS[0]),
        ({"Day": STAMPS.day, "Tmstamp": CLOCK}, "1970-01-13 22:00"),
        ({"Time": CLOCK}, "1970-01-01 22:00"),
        ({"Time": SECONDS}, "1970-01-01"),
        ({"Elapsed [min]": SECONDS // 60}, "1970-01-01"),
        ({"elapsed_h": (SECONDS / 3600).round(3)}, "1970-01-01"),
    ],
)
def test_stamps_are_known_by_their_values(read, columns, first):
    tables = read(frame := pd.DataFrame(SIGNALS | columns))
    assert stamps_in(tables) == list(pd.date_range(first, periods=24, freq="10min"))
    assert ("gives no date" in " ".join(tables.notes)) == str(first).startswith("1970")
    assert stamps_in(read(frame, **tables.reading.model_dump())) == stamps_in(tables)


def test_a_files_name_dates_its_clock(read):
    tables = read({"T01_2024-01-13.csv": pd.DataFrame(SIGNALS | {"Time": CLOCK})})
    assert stamps_in(tables) == list(STAMPS)


def test_loads_and_the_times_at_which_cases_ran_are_no_stamps(read):
    ran = STAMPS[0] + pd.to_timedelta(np.arange(24) ** 3, "s")
    others = {"case": range(24), "moment": 30_000 + 7.0 * SECONDS / 600, "time": 600, "ran": ran}
    assert read(pd.DataFrame(SIGNALS | others)).dataset.schema.kind == "table"


def test_a_prediction_keeps_its_own_stamp(read):
    stamps = STAMPS + pd.to_timedelta([-1, 2, 0, -2] * 6, "min")
    tables = read(pd.DataFrame(SIGNALS | {"timestamp": stamps}), keep_rows=True)
    assert (stamps_in(tables), tables.dataset.schema.period) == (list(stamps), 600)


def test_rows_that_differ_in_their_text_are_no_copies(read):
    assert "copies" not in " ".join(read("remark,power\na,500\nb,500\n").notes)


@pytest.fixture
def seconds():
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "timestamp": pd.date_range("2024-01-13", periods=1800, freq="s"),
            "WindSpeed": random.normal(9, 1, 1800),
            "WindDir": random.normal(0, 40, 1800) % 360,
        }
    )


def test_seconds_become_ten_minute_statistics_across_files(read, seconds):
    seconds.loc[[5, 50, 500], "WindSpeed"] = -999
    loads = pd.DataFrame({"timestamp": seconds["timestamp"][::600], "tower_del": [1.0, 2, 3]})
    rows = read({"a.csv": seconds[:700], "b.csv": seconds[650:], "loads.csv": loads}).dataset
    true = seconds["WindSpeed"].replace(-999, np.nan).to_numpy().reshape(3, 600)
    names = [f"wind_speed_{name}" for name in ("mean", "std", "min", "max")]
    expected = [each(true, axis=1) for each in (np.nanmean, np.nanstd, np.nanmin, np.nanmax)]
    np.testing.assert_allclose(rows.values(names).T, expected)
    assert (np.cos(np.radians(rows.table["wind_direction_mean"])) > 0.99).all()
    assert rows.table["wind_direction_std"].between(35, 45).all()
    assert (rows.schema.period, list(rows.table["tower_del"])) == (600, [1, 2, 3])


def test_a_spread_is_found_though_only_it_is_asked_for_and_a_short_period_has_none(read, seconds):
    tables = read(seconds[:1300], keep_rows=True, only=["wind_speed_std"])
    assert list(tables.dataset.table["wind_speed_std"].isna()) == [False, False, True]
    assert "under 80%" in " ".join(tables.notes)


def test_the_spread_of_one_minute_means_is_said_to_be_too_small(read, seconds):
    assert "too small" in " ".join(read(seconds[::60]).notes)


@pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")
def test_a_dataset_that_was_ingested_by_the_minute_stays_so(tmp_path, seconds):
    (folder := tmp_path / "data/old").mkdir(parents=True)
    seconds[::60].to_csv(folder / "a.csv", index=False)
    settings = DataSettings(name="old", path="data/old")
    assert load_data(Workspace(tmp_path), settings).dataset.schema.period == 600
    (folder / "ingest.json").write_text("{}")
    assert load_data(Workspace(tmp_path), settings).dataset.schema.period == 60


def test_seconds_without_a_load_are_scada(cases):
    paths = [cases / "one-hertz/T01.csv"]
    assert (identify(paths), identify(paths, "records")) == ("tables", "records")


@pytest.mark.parametrize("stamps", [45_304 + SECONDS / 86_400, STAMPS.strftime("%Y%m%d%H%M")])
def test_stamps_in_numbers_are_no_seconds_of_a_record(tmp_path, stamps):
    frame = pd.DataFrame(SIGNALS | {"timestamp": stamps, "Tower [kNm]": 1.0})
    frame[:10].to_csv(tmp_path / "a.csv", index=False)
    assert identify([tmp_path / "a.csv"]) == "tables"


LOGS = {
    "ends": "Start,End,Status\n{0}22:15,{0}22:40,Stop\n{0}22:20,{0}22:30,Stop\n"
    "{0}23:00,{0}23:30,Warning\n",
    "durations": "Timestamp,Duration,Event,Code\n{0}22:15,00:25:00,Manual stop,4\n",
    "minutes": "Timestamp,Duration (min),Event\n{0}22:15,25,Grid fault\n",
    "own headers": "Beginn,Ende,Grund,Nr\n{0}22:15,{0}22:40,Stopp,3\n",
    "changes": "Time,State\n{0}21:03,Running\n{0}22:15,Stopped\n{0}22:40,Running\n",
}


@pytest.mark.parametrize("log", LOGS)
def test_a_status_log_marks_stops(read, log):
    scada = pd.DataFrame({"timestamp": STAMPS, "wind_speed_mean": SIGNALS["wind_speed_mean"]})
    tables = read({"T01_scada.csv": scada, "T01_log.csv": LOGS[log].format("2024-01-13 ")})
    assert list(tables.dataset.table["logged_stop"]) == [0, 0.5, 1, 1, *[0] * 20]
    assert len(tables.files) == 2
    states = OperatingStates().classify(tables.dataset)
    assert list(states[:5]) == ["normal", "transient", "idle", "idle", "normal"]


def test_periods_with_a_status_and_an_end_are_no_log(read):
    ends = STAMPS + pd.to_timedelta([70, *[10] * 23], "min")
    frame = pd.DataFrame(SIGNALS | {"Start time": STAMPS, "End time": ends, "Status": "Stop"})
    assert "log of events" not in " ".join(read(frame).notes)


@pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")
def test_a_log_does_not_overrule_the_power_but_the_filter_heeds_it(read):
    files = {
        "T01_scada.csv": pd.DataFrame(SIGNALS | {"timestamp": STAMPS}),
        "T01_log.csv": "From,To,Code\n2024-01-13 22:15,2024-01-13 22:40,7\n",
    }
    assert "reading.stop_pattern" in " ".join(read(files).notes)
    tables = read(files, stop_pattern="^7$")
    assert "Power was made in 2 periods" in " ".join(tables.notes)
    task, fitted = Task(inputs=tables.dataset.schema.columns, targets={}), np.ones(24, bool)
    found = screen(tables.dataset, task, FilterSettings(method="normal"), fitted, 0)
    assert (found.counts["idle"], found.counts["logged stop"]) == (0, 3)
