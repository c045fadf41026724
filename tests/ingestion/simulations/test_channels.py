"""What channels are taken for: the hub's wind, the targets, the conditions and HAWC2's sensors."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, InputWarning, collected_warnings
from windfatigue.ingestion.simulations.rows import rows_from_files

TIME = np.arange(201) / 10
SWING = np.cos(np.pi * TIME)
BASE = ("Mx coo: tower", "kNm", "MomentMx Mbdy:tower nodenr:   1 coo: tower  tower base")
TOP = ("Mx coo: tower", "kNm", "MomentMx Mbdy:tower nodenr:  11 coo: tower  tower top")
MIDDLE = ("Mx coo: tower", "kNm", "MomentMx Mbdy:tower nodenr:   6 coo: tower")


@pytest.fixture(autouse=True)
def unversioned(monkeypatch):
    monkeypatch.setattr("windfatigue.ingestion.destination.track_data", lambda _: None)


def wind_at(height, y=0.0):
    place = f"{y:7.2f},   0.00,{-height:7.2f}"
    return ("WSP gl. coo.,Vy", "m/s", f"Free wind speed Vy, gl. coo, of gl. pos {place}")


def write_hawc2(path, sensors):
    sensors = {("Time", "s", "Time"): TIME, **sensors}
    lines = [f"{n:6}      {a:31}{b:11}{c}" for n, (a, b, c) in enumerate(sensors, start=1)]
    head = ["Scans Channels Time Format", f"{len(TIME)} {len(sensors)} 20.0 ASCII", "", "", ""]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([*head, *lines, ""]))
    columns = [np.broadcast_to(values, TIME.shape) for values in sensors.values()]
    np.savetxt(path.with_suffix(".dat"), np.transpose(columns))
    return path


def write_openfast(path, **channels):
    units = " ".join("(m/s)" if "Wind" in name else "(kN-m)" for name in channels)
    path.parent.mkdir(exist_ok=True)
    header = f"Time {' '.join(channels)}\n(s) {units}"
    np.savetxt(path, np.transpose([TIME, *channels.values()]), header=header, comments="")
    return path


def ingested(workspace, **settings):
    with collected_warnings() as notes:
        windfatigue.ingest("runs", name="mine", duration=20, transient=0, **settings)
    return read_dataset(workspace.data / "mine", "mine"), " ".join(notes)


def test_a_condition_that_the_wind_cannot_show_is_an_input_and_bounds_the_domain(
    workspace, cli, train, cases
):
    case = cases / "case-conditions-ignored"
    said = cli("ingest", case / "runs", "--name", "sea", "--cases", case / "cases.csv").out
    assert "Inputs beside the series: Hs" in said
    (run,) = train("data=sea", "model=ridge", "split=kfold")
    assert run["metrics"]["TwrBsMyt_del"]["r2"] > 0.85
    answer = cli("predict", "sea.default", case / "storm.outb", "--cases", case / "storm.csv")
    (storm,) = pd.read_csv(io.StringIO(answer.out)).itertuples()
    assert not storm.in_domain and "Hs" in answer.err and storm.TwrBsMyt_del > 150_000
    assert "will not use Hs" in cli("train", "data=sea", "model=ridge", "data.controls=[]").err


def test_blade_mudline_and_mooring_loads_are_targets_in_any_frame(workspace, cli, cases):
    said = cli("ingest", cases / "blade-and-mooring-not-targets/runs", "--name", "b").out
    targets = "B1RootMyr_del (m = 10), TwrBsMyt_del (m = 4), -ReactMYss_del (m = 4), FAIRTEN1_del"
    assert f"Targets: {targets}" in said and "not targets: RootMyc1_del" in said
    assert 1e3 < windfatigue.load_dataset("b")["B1RootMyr_del"].max() < 1e4  # from N-m


def test_hawc2_s_descriptions_are_shown_and_used(workspace, cli, cases):
    runs = cases / "hawc2-descriptions-unused/runs"
    (line,) = (row for row in cli("inspect", runs / "run0.sel").out.split("\n") if "#4" in row)
    assert "tower base fore-aft" in line and "nodenr: 1 coo: tower tower base" in line
    said = cli("del", runs, "-c", "Mx coo: tower:4", code=2).err
    assert "#4: " in said and "tower base" in said and "#5: " in said and "tower top" in said
    made = windfatigue.ingest(runs, name="h")
    columns = read_dataset(workspace.data / "h", "h").schema.columns
    assert columns["Mx coo: local_del"].wohler_exponent == 10
    assert made.roles[power := made.targets[0]] == "power" and columns[power].unit == "kW"
    assert windfatigue.load_dataset("h")[power].item() == pytest.approx(6676, rel=1e-3)
    said = cli("ingest", runs, "--name", "h4", "-c", "4:4").out
    assert "Mx coo: tower #4_del (m = 4)" in said and " 4_del" not in said


def test_wind_from_any_direction_has_the_same_speed_and_turbulence(workspace, cases):
    runs = cases / "wind-direction/runs"
    windfatigue.ingest(runs, name="d")
    dataset = read_dataset(workspace.data / "d", "d")
    expected = [[12, 0.12, direction] for direction in (0, 30, 60)]
    conditions = list(dataset.schema.conditions)
    assert dataset.values(conditions) == pytest.approx(np.array(expected), abs=1e-3)
    assert dataset.series.mean(axis=(1, 2)) == pytest.approx(12, rel=1e-3)
    inputs = {name: dataset.schema.columns[name] for name in conditions}
    task = Task(inputs=inputs, series=dataset.schema.series, targets={})
    again = rows_from_files(sorted(runs.iterdir()), dataset.schema, task)
    assert again.values(conditions) == pytest.approx(dataset.values(conditions))
    assert again.series == pytest.approx(dataset.series)
    # A model of format 1 keeps its rule, and says what that costs.
    old = dataset.schema.replace(recipe=dataset.schema.recipe.replace(lateral=None))
    with pytest.warns(InputWarning, match="turned by 60°"):
        assert rows_from_files([runs / "dir060.out"], old, task).series.mean() < 6.1


def test_a_point_without_its_lateral_wind_is_left_out_of_far_turned_runs(workspace):
    for name, angle in (("a", 0), ("b", np.radians(70))):
        x, y = (10 + SWING) * np.cos(angle), (10 + SWING) * np.sin(angle)
        path = workspace.root / f"runs/{name}.out"
        write_openfast(path, Wind1VelX=x, Wind1VelY=y, Wind2VelX=x, TwrBsMyt=SWING)
    dataset, notes = ingested(workspace)
    assert dataset.schema.series.names == ["Wind1VelX"] and "Wind2VelX cannot be used" in notes


def test_the_wind_that_is_truly_at_the_hub_is_preferred(workspace):
    winds = {"Wind1VelX": 6 + SWING, "Wind2VelX": 9 + SWING}
    write_openfast(workspace.root / "runs/a.out", **winds, TwrBsMyt=SWING)
    points = {"Wind1VelX": [0, 30], "Wind2VelX": [0, 90]}
    dataset, _ = ingested(workspace, wind_points=points, turbine="nrel5mw")
    assert dataset.table["wind_speed"].item() == pytest.approx(9, abs=0.01)
    assert dataset.schema.turbine.rotor_diameter == 126 and dataset.turbines == ["nrel5mw"]

    write_openfast(workspace.root / "runs/a.out", **winds, WindHubVelX=11 + SWING, TwrBsMyt=SWING)
    dataset, _ = ingested(workspace, reset=True)
    assert dataset.table["wind_speed"].item() == pytest.approx(11, abs=0.01)
    for name in "bc":
        write_openfast(workspace.root / f"runs/{name}.out", **winds, TwrBsMyt=SWING)
    with pytest.raises(
        InputError, match=r"a\.out has the wind at the hub in WindHubVelX, and other"
    ):
        ingested(workspace)


def test_hawc2_s_wind_points_give_the_hub_and_the_shear(workspace):
    winds = {wind_at(z): 10 * (z / 119) ** 0.2 + 0 * SWING for z in (30, 119, 208)}
    write_hawc2(workspace.root / "runs/a.sel", {**winds, BASE: SWING})
    dataset, notes = ingested(workspace)
    assert dataset.values(["wind_speed", "shear"])[0] == pytest.approx([10, 0.2])
    assert "#3, the most central of" in notes


def test_sensors_that_change_places_are_matched_by_meaning(workspace, cli):
    wind = {wind_at(119): 10 + SWING}
    usual = {**wind, BASE: 100 * SWING, TOP: SWING}
    runs = workspace.root / "runs"
    write_hawc2(runs / "a.sel", {**wind, TOP: SWING, MIDDLE: 10 * SWING, BASE: 100 * SWING})
    for name in "bc":
        write_hawc2(runs / f"{name}.sel", usual)
    dataset, notes = ingested(workspace)
    assert list(dataset.table["Mx coo: tower #3_max"]) == [100] * 3 and "nodenr: 6" in notes
    for channel in ("Mx coo: tower #3", "3"):
        dels = pd.read_csv(io.StringIO(cli("del", runs, "-c", f"{channel}:4").out))["del"]
        assert list(dels) == pytest.approx([200 * 0.5**0.25] * 3)
    assert "a.sel: its sensors differ" in cli("inspect", runs).out

    # A name keeps its sensor when other files come to be the most, and in a prediction.
    for name in "def":
        for suffix in (".sel", ".dat"):
            shutil.copy(runs / f"a{suffix}", runs / f"{name}{suffix}")
    assert list(ingested(workspace)[0].table["Mx coo: tower #3_max"]) == [100] * 6
    name = "Mx coo: tower #3_max"
    task = Task(inputs={name: dataset.schema.columns[name]}, targets={})
    assert rows_from_files([runs / "a.sel"], dataset.schema, task).table[name].item() == 100

    other = write_hawc2(runs / "g.sel", {**wind, MIDDLE: 10 * SWING, TOP: SWING})
    for refused in (
        lambda: ingested(workspace),
        lambda: rows_from_files([other], dataset.schema, task),
    ):
        with pytest.raises(InputError, match=r"g.sel.*tower base\) is not among its sensors"):
            refused()


def test_a_dataset_keeps_its_exponents_when_the_catalogue_changes(workspace):
    write_openfast(workspace.root / "runs/a.out", Wind1VelX=9 + SWING, FlapMoment=SWING)
    ingested(workspace)
    # As release 0.1.0 stored it.
    path = workspace.data / "mine/dataset.json"
    stored = json.loads(path.read_bytes()) | {"format_version": 1}
    stored["schema"]["columns"]["FlapMoment_del"]["wohler_exponent"] = 4
    path.write_text(json.dumps(stored))
    dataset, notes = ingested(workspace)
    assert dataset.table["FlapMoment_del"].item() == pytest.approx(2 * 0.5**0.25)
    assert "FlapMoment (m = 4) stay as in the last ingest" in notes
    assert ingested(workspace, reset=True)[0].schema.columns["FlapMoment_del"].wohler_exponent == 10


def test_a_user_s_dataset_may_still_be_called_offshore(workspace):
    write_openfast(workspace.root / "runs/a.out", Wind1VelX=9 + SWING, TwrBsMyt=SWING)
    assert len(windfatigue.load_dataset("offshore")) == 160
    with pytest.warns(InputWarning, match="your data takes its place"):
        made = windfatigue.ingest("runs", name="offshore", duration=20, transient=0)
    assert made.targets == ["TwrBsMyt_del"] and len(windfatigue.load_dataset("offshore")) == 1


def test_the_offshore_sample_is_what_its_outputs_give(workspace, shared):
    (runs := workspace.root / "runs").mkdir()
    shutil.copy(shared / "iea15mw/raw/offshore_007.outb", runs)
    with collected_warnings():
        made = windfatigue.ingest(runs, name="sea", cases=shared / "iea15mw/cases.csv")
    ours, sample = (windfatigue.load_dataset(name) for name in ("sea", "offshore"))
    assert made.targets[-2:] == ["-ReactMXss_del", "-ReactMYss_del"] and "Wave1Elev" in made.series
    columns = [*made.inputs, *made.targets]
    pd.testing.assert_frame_equal(ours[columns], sample.loc[["offshore_007"], columns])


def predicted_inputs(dataset, paths, names):
    task = Task(inputs={name: dataset.schema.columns[name] for name in names}, targets={})
    with collected_warnings() as notes:
        return rows_from_files(paths, dataset.schema, task).values(names), " ".join(notes)


def test_a_kept_exponent_holds_for_a_channel_in_any_case(workspace):
    for name, load in (("a", "FlapMoment"), ("b", "FLAPMOMENT")):
        write_openfast(workspace.root / f"runs/{name}.out", Wind1VelX=9 + SWING, **{load: SWING})
    ingested(workspace, channels={"FlapMoment": 4})
    dataset, _ = ingested(workspace, channels=None)
    assert dataset.schema.columns["FlapMoment_del"].wohler_exponent == 4
    assert list(dataset.table["FlapMoment_del"]) == pytest.approx([2 * 0.5**0.25] * 2)


def test_a_unit_from_the_catalogue_holds_for_a_channel_in_any_case(workspace):
    (folder := workspace.conf / "signals").mkdir(exist_ok=True)
    (folder / "mine.yaml").write_text("tower_base_fore_aft: [{name: TwrBsMyt, unit: N-m}]")
    (runs := workspace.root / "runs").mkdir()
    for name, load in (("a", "TwrBsMyt"), ("b", "TWRBSMYT")):
        table = pd.DataFrame({"Time": TIME, "Wind1VelX": 9 + SWING, load: 1000 * SWING})
        table.to_csv(runs / f"{name}.csv", index=False)
    dataset, _ = ingested(workspace)
    assert list(dataset.table["TwrBsMyt_max"]) == [1, 1]
    assert predicted_inputs(dataset, [runs / "b.csv"], ["TwrBsMyt_max"])[0].item() == 1


def test_a_hub_wind_without_its_lateral_component_is_doubted_where_another_point_is_turned(
    workspace,
):
    x, y = (10 + SWING) * np.cos(np.pi / 3), (10 + SWING) * np.sin(np.pi / 3)
    path = workspace.root / "runs/a.out"
    write_openfast(path, WindHubVelX=x, Wind1VelX=x, Wind1VelY=y, TwrBsMyt=SWING)
    dataset, notes = ingested(workspace)
    doubt = "turned by over 10° at Wind1VelX, and WindHubVelX has no lateral component"
    assert doubt in notes and doubt in predicted_inputs(dataset, [path], ["wind_speed"])[1]


def test_options_may_spell_a_wind_channel_in_any_case(workspace):
    x, y = (10 + SWING) * np.cos(np.pi / 3), (10 + SWING) * np.sin(np.pi / 3)
    write_openfast(workspace.root / "runs/a.out", Wind2VelX=x, Wind2VelY=y, TwrBsMyt=SWING)
    for hub, point in (("Wind2VelX", "wind2velx"), ("wind2velx", "Wind2VelX")):
        dataset, _ = ingested(workspace, hub_wind=hub, wind_points={point: [0, 90]})
        assert dataset.table["wind_speed"].item() == pytest.approx(10, abs=0.01)
        assert [channel.z for channel in dataset.schema.series.channels] == [90]


def test_a_direction_that_only_scatters_about_180_degrees_is_no_condition(workspace):
    for name, y in (("a", 0.1), ("b", -0.1)):
        path = workspace.root / f"runs/{name}.out"
        write_openfast(path, Wind1VelX=-9 + SWING, Wind1VelY=y + 0 * SWING, TwrBsMyt=SWING)
    assert ingested(workspace)[0].schema.conditions == ("wind_speed", "turbulence_intensity")
