import json

import numpy as np
import pandas as pd
import pytest

from windfatigue.cli.app import build_app
from windfatigue.cli.commands.dels import _as_text
from windfatigue.cluster import Cluster
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, InputWarning, collected_warnings
from windfatigue.formats.tables.writer import guarded
from windfatigue.formats.turbsim import WindField, write_bts
from windfatigue.ingestion.inspection import describe_file
from windfatigue.ingestion.simulations import file_loads
from windfatigue.ingestion.simulations.ingest import ingest_simulations
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.rows import rows_from_files
from windfatigue.ingestion.sources import identify

pytestmark = pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")
POINTS = {"Wind1VelX": (0, 90), "Wind2VelX": (0, 45)}


def wind(time):
    return 8 + np.sin(0.2 * np.pi * time)


def write_run(path, end=30, step=0.1, unit="kN-m", nan_at=None, load="TwrBsMyt"):
    """Over the last 20 s the load makes ten cycles of range 2 kN-m, so its DEL is 2·0.5^¼."""
    time = np.arange(round(end / step) + 1) * step
    moment = np.cos(np.pi * time) * (1000 if unit == "N-m" else 1)
    if nan_at:
        moment[round(nan_at / step)] = np.nan
    path.parent.mkdir(exist_ok=True)
    header = f"Time Wind1VelX Wind2VelX {load} RootMyb1\n(s) (m/s) (m/s) ({unit}) (kN-m)"
    columns = [time, wind(time), wind(time) * 0.5**0.2, moment, 0 * time]
    np.savetxt(path, np.transpose(columns), header=header, comments="")
    return path


@pytest.fixture
def runs(tmp_path):
    write_run(tmp_path / "runs/a.out")
    write_run(tmp_path / "runs/b.out", unit="N-m")
    return tmp_path / "runs"


@pytest.fixture
def ingest(tmp_path):
    def call(source, **options):
        options = SimulationOptions(**{"duration": 20, **options})
        folder, cache = tmp_path / "db", tmp_path / "cache"
        report = ingest_simulations([source], folder, options, Cluster(1), cache=cache)
        return report, read_dataset(folder, "mine")

    return call


def task_of(dataset, inputs):
    columns = {name: dataset.schema.columns[name] for name in inputs}
    return Task(inputs=columns, series=dataset.schema.series, targets={})


def test_runs_become_rows_in_one_unit_with_conditions_from_the_wind(runs, ingest):
    report, dataset = ingest(runs, wind_points=POINTS)
    names = ["wind_speed", "turbulence_intensity", "shear", "TwrBsMyt_del"]
    expected = [[8, 0.5**0.5 / 8, 0.2, 2 * 0.5**0.25]] * 2
    np.testing.assert_allclose(dataset.values(names), expected, rtol=3e-3)
    means = wind(10 + np.arange(200) / 10).reshape(20, 10).mean(axis=1)
    np.testing.assert_allclose(dataset.series[0, 0], means, rtol=1e-6)
    assert report.targets == ["TwrBsMyt_del"]


def test_only_new_or_changed_files_are_read_again(runs, ingest):
    ingest(runs)
    write_run(runs / "deep/a.out")
    write_run(runs / "b.out")
    report, dataset = ingest(runs)
    assert (report.read, report.reused, list(dataset.table.index)) == (2, 1, ["a", "b", "deep/a"])
    assert ingest(runs, channels={"TwrBsMyt": 5})[0].read == 3


def test_every_bad_file_is_listed_and_may_be_skipped(runs, ingest, tmp_path):
    write_run(runs / "early.out", end=10)
    write_run(runs / "late.out", end=25)
    write_run(runs / "nan.out", nan_at=15)
    write_run(runs / "other.out", load="TwrBsMxt")
    with pytest.raises(InputError, match=r"(?s)4 of 6.*too short.*ends at 25.*at 15 s.*is missing"):
        ingest(runs)
    assert not (tmp_path / "db").exists()
    report, dataset = ingest(runs, skip_bad=True)
    assert (len(dataset), report.read) == (2, 2)
    assert list(report.skipped) == ["early.out", "late.out", "nan.out", "other.out"]


def test_a_lone_run_that_ended_before_its_tmax_is_refused(runs, ingest):
    (runs / "a.fst").write_text("   40   TMax  - Total run time (s)\n")
    with pytest.raises(InputError, match="aborted"):
        ingest(runs / "a.out", skip_bad=True)


def test_cases_give_conditions_but_not_results(runs, ingest):
    cases = runs / "cases.csv"
    cases.write_text(
        "case,seed,wind_speed,turbulence_intensity (%),TwrBsMyt_max\n"
        "b.out,1,9,12,99\na,2,7,10,99\nc,3,5,10,99\n"
    )
    report, dataset = ingest(runs, cases=cases)
    assert report.inputs == ["wind_speed", "turbulence_intensity"]
    names = [*report.inputs, "TwrBsMyt_max"]
    np.testing.assert_allclose(dataset.values(names), [[7, 0.1, 1], [9, 0.12, 1]])
    arguments = [runs / "b.out"], dataset.schema, task_of(dataset, names)
    assert rows_from_files(*arguments, cases=cases).values(names)[0] == pytest.approx([9, 0.12, 1])
    with pytest.raises(InputError, match="--cases"):
        rows_from_files(*arguments)
    write_run(runs / "deep/a.out")
    write_run(runs / "z.out")
    with pytest.raises(InputError, match=r"(?s)one of 2 outputs.*has no row"):
        ingest(runs, cases=cases)


def test_ids_come_from_a_column_that_tells_the_runs_apart(runs, ingest):
    cases = runs / "cases.csv"
    cases.write_text("case,file,turbine,wind_speed\ndlc12,a.out,007,7\ndlc12,b.out,a//b.out,9\n")
    table = ingest(runs, cases=cases)[1].table
    assert table["turbine"].to_dict() == {"a": "007", "b": "a//b.out"}


def test_cases_named_by_their_paths_on_a_cluster_are_found_by_the_longest_ending(tmp_path, ingest):
    (runs := tmp_path / "runs").mkdir()
    paths = [write_run(runs / name / "out.out") for name in ("ws7", "ws9", "ws11")]
    cases = tmp_path / "cases.csv"
    cases.write_text("file,wind_speed\n/job/ws9/out.out,9\nC:\\job\\ws7\\out.out,7\n")
    report, dataset = ingest(runs, cases=cases, skip_bad=True)
    assert dataset.values(["wind_speed"]).tolist() == [[7], [9]]
    assert list(report.skipped) == ["ws11/out.out"]
    cases.write_text("file,wind_speed\nout.out,9\n")
    with pytest.raises(InputError, match="one of 3 outputs"):
        rows_from_files(paths, dataset.schema, task_of(dataset, ["wind_speed"]), cases=cases)


def test_guesses_about_units_and_the_hub_are_said(tmp_path, ingest):
    time = np.arange(301) / 10
    frame = pd.DataFrame({"Time": time, "wind": wind(time), "ws": wind(time)})
    (runs := tmp_path / "runs").mkdir()
    frame.assign(**{"TwrBsMyt [N-m]": np.sin(time)}).to_csv(runs / "a.csv", index=False)
    frame.assign(TwrBsMyt=np.sin(time)).to_csv(runs / "b.csv", index=False)
    with collected_warnings() as said:
        ingest(runs)
    assert "taken to have TwrBsMyt in kN-m" in " ".join(said)
    assert "wind, the first of wind, ws, is taken" in " ".join(said)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": {"Wind1VelX": None}}, "no usual Wöhler exponent"),
        ({"channels": {"RootMyb1": None}}, "Every load is constant"),
        ({"series_rate": 20}, "sampled at 10 Hz"),
        ({"hub_wind": "TwrBsMyt"}, "cannot be converted"),
        ({"transient": 15}, "after the transient of 15 s"),
    ],
)
def test_options_that_the_outputs_cannot_meet_are_refused(runs, ingest, options, message):
    with pytest.raises(InputError, match=message):
        ingest(runs, **options)


def test_any_rate_and_a_wind_field_give_the_training_rows(runs, ingest, tmp_path):
    report, dataset = ingest(runs, wind_points=POINTS)
    speed = wind(np.arange(400) * 0.1 - 1.25)[:, None, None] * np.array([[0.5**0.2, 1]] * 2)
    axes = np.array([-10.0, 10]), np.array([45.0, 90])
    write_bts(tmp_path / "c.bts", WindField(np.array([speed] * 3), *axes, 0.1, 90, 8, False))
    paths = [write_run(tmp_path / "c.out", step=0.075), tmp_path / "c.bts"]
    rows = rows_from_files(paths, dataset.schema, task_of(dataset, report.inputs))
    np.testing.assert_allclose(rows.series, dataset.series, atol=0.02)
    np.testing.assert_allclose(rows.values(report.inputs), dataset.values(report.inputs), rtol=3e-3)
    with pytest.raises(InputError, match="TwrBsMyt"):
        rows_from_files(paths, dataset.schema, task_of(dataset, ["TwrBsMyt_del"]))
    assert describe_file(paths[1]).grid == "2 × 2"


def test_a_field_that_cannot_give_the_rows_is_refused(runs, ingest, tmp_path):
    _, dataset = ingest(runs, wind_points=POINTS)
    for steps, z, message in ((50, [45.0, 90], "too short"), (400, [60.0, 90], "outside the grid")):
        axes = np.array([-10.0, 10]), np.array(z)
        write_bts(tmp_path / "a.bts", WindField(np.ones((3, steps, 2, 2)), *axes, 0.1, 90, 8))
        with pytest.raises(InputError, match=message):
            rows_from_files([tmp_path / "a.bts"], dataset.schema, task_of(dataset, []))


def test_the_tower_tops_acceleration_is_a_magnitude_with_its_ends_trimmed(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(
        "Time,YawBrTAxp [m/s^2],YawBrTAyp [mm/s^2]\n0,,0\n1,0,0\n2,3,-4000\n3,0,0\n"
    )
    with pytest.warns(InputWarning, match="1 missing samples were trimmed"):
        run_del(tmp_path / "a.csv", "-c", "TowerTopAccel:1", "--json")
    (row,) = json.loads(capsys.readouterr().out)
    assert (row["neq"], row["del"]) == (2, pytest.approx(5 / 2))


def test_a_description_names_the_faults(runs):
    problems = describe_file(write_run(runs / "c.out", nan_at=15)).problems
    for word in ("short of ten minutes", "at 15 s", "RootMyb1 is constant"):
        assert word in " ".join(problems)


def test_scada_is_not_taken_for_time_series(runs, sample, tmp_path):
    (tmp_path / "a.csv").write_text("Time,Load\n0,1\n0.1,2\n0.2,1\n")
    assert (
        identify([runs])
        == identify([tmp_path / "a.csv"])
        == identify([runs / "*.out"])
        == "records"
    )
    assert (identify([sample]), identify([sample / "wake"])) == ("tables", "dataset")
    (tmp_path / "b.csv").write_text("Time,Load\n0,1\n600,2\n605,2\n1200,1\n1800,1\n")
    assert identify([tmp_path / "b.csv"]) == "tables"


def run_del(*arguments):
    build_app()(["del", *map(str, arguments)], standalone_mode=False)


def test_del_prints_csv_or_json_in_one_unit(runs, capsys):
    with pytest.warns(InputWarning, match="in kN-m"):
        run_del(runs / "*.out", "--channel", "TwrBsMyt:4")
    header, *rows = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert header == ["file", "channel", "m", "neq", "del"]
    assert [row[2:4] for row in rows] == [["4", "30"]] * 2
    assert [float(row[4]) for row in rows] == pytest.approx([2 * 0.5**0.25] * 2)
    run_del(runs, "-c", "TwrBsMyt:3,4", "--transient", 10, "--neq", 10, "--json")
    assert [row["del"] for row in json.loads(capsys.readouterr().out)] == pytest.approx([2] * 4)


def test_a_pattern_may_lie_in_a_folder_with_brackets(tmp_path, capsys):
    (tmp_path / "DLC [1.2]").mkdir()
    write_run(tmp_path / "DLC [1.2]" / "a.out")
    run_del(tmp_path / "DLC [1.2]" / "*.out", "--channel", "TwrBsMyt:4", "--json")
    assert len(json.loads(capsys.readouterr().out)) == 1


def test_del_on_several_processes_gives_the_same_rows_and_faults(runs, capsys, monkeypatch):
    write_run(runs / "c.out", nan_at=15)
    arguments = runs, "-c", "TwrBsMyt:4", "--skip-bad"
    run_del(*arguments)
    alone = capsys.readouterr().out
    monkeypatch.setattr(file_loads, "_BYTES_PER_WORKER", 1)
    monkeypatch.setattr(file_loads, "available_cores", lambda: 2)
    with pytest.warns(InputWarning, match=r"Skipped.*c\.out.*at 15 s"):
        run_del(*arguments)
    assert capsys.readouterr().out == alone


def test_del_takes_colons_in_names_and_keeps_formulas_as_text(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=1+1.csv").write_text("Time,@Mx coo: tower\n0,4\n1,6\n2,4\n")
    run_del("=1+1.csv", "-c", "@Mx coo: tower:4", "--neq", 1, "--ultimate-load", 10)
    assert capsys.readouterr().out.splitlines()[1] == "'=1+1.csv,'@Mx coo: tower,4,1,4.0"


@pytest.mark.parametrize("cell", ["=1", "''+1", "'a", "\n", "＠x", "a=1", ""])
def test_del_guards_text_as_the_writer_of_tables_does(cell):
    assert _as_text(cell) == guarded(cell)


def test_del_does_not_pass_a_short_run_or_a_gap(runs, tmp_path):
    write_run(runs / "c.out", end=10)
    with pytest.raises(InputError, match=r"c\.out lasts 10 s"):
        run_del(runs, "-c", "TwrBsMyt:4", "--neq", 30)
    with pytest.warns(InputWarning, match="perhaps aborted"):
        run_del(runs, "-c", "TwrBsMyt:4")
    with pytest.raises(InputError, match="Wöhler"):
        run_del(runs, "-c", "TwrBsMyt")
    (tmp_path / "a.csv").write_text("Time,Load\n0,1\n1,2\n2,1\n30,4\n31,1\n")
    with pytest.raises(InputError, match="gap from 2 s"):
        run_del(tmp_path / "a.csv", "-c", "Load:4")


@pytest.mark.parametrize("name", ["free", "wake", "derate", "event"])
def test_the_raw_runs_reproduce_their_cases(shared, ingest, name):
    folder = shared / "nrel5mw" / name
    report, dataset = ingest(folder / "raw", duration=600, cases=folder / "cases.csv")
    expected = pd.read_csv(folder / "cases.csv", index_col="case").loc[dataset.table.index]
    expected = expected.select_dtypes("number").dropna(axis=1)
    np.testing.assert_allclose(dataset.table[expected.columns], expected, rtol=1e-6, atol=1e-9)
    stored = np.load(folder / "series.npz")["series"][: report.rows]
    np.testing.assert_allclose(dataset.series, stored, rtol=1e-3, atol=1e-4)


def test_a_real_field_gives_the_series_of_its_output(shared, wake):
    layout = wake.schema.series.replace(channels=wake.schema.series.channels[:9])
    paths = [shared / f"nrel5mw/wake/raw/wake_000.{end}" for end in ("outb", "bts")]
    rows = rows_from_files(paths, wake.schema, Task(inputs={}, series=layout, targets={}))
    np.testing.assert_allclose(rows.series[1], rows.series[0], atol=2e-4)
    np.testing.assert_allclose(rows.series[0], wake.series[0, :9], rtol=1e-3)


def test_the_real_diverged_run_is_pointed_out(shared):
    assert "diverged" in describe_file(shared / "nrel5mw/diverged/free_211.outb").problems[0]
    assert not describe_file(shared / "nrel5mw/free/raw/free_000.outb").problems
