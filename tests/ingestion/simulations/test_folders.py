"""Folders of runs as simulators and queues leave them, and channels derived from their outputs."""

import json
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import windfatigue as wf
from windfatigue.cluster import Cluster
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, collected_warnings
from windfatigue.ingestion.histories.ingest import HistoryOptions, read_histories
from windfatigue.ingestion.simulations.cases import Cases
from windfatigue.ingestion.simulations.derived import parse_derived
from windfatigue.ingestion.simulations.ingest import ingest_simulations
from windfatigue.ingestion.simulations.named import conditions_in
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.rows import rows_from_files
from windfatigue.ingestion.sources import expand
from windfatigue.signals.catalogue import packaged_catalogue

pytestmark = pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")
TIME = np.arange(41) / 2
# Ten cycles of range 2 in 20 s.
WAVE, DEL = np.cos(np.pi * TIME), 2 * 0.5**0.25


def write(path, time=TIME, **channels):
    """Each channel is its unit and its values."""
    units = " ".join(f"({unit})" for unit, _ in channels.values())
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = [time, *(values + 0 * time for _, values in channels.values())]
    header = f"Time {' '.join(channels)}\n(s) {units}"
    np.savetxt(path, np.transpose(columns), header=header, comments="")
    return path


def run(path, wind=8.0):
    return write(
        path,
        Wind1VelX=("m/s", wind + WAVE),
        TwrBsMxt=("kN-m", 3 * WAVE),
        TwrBsMyt=("N-m", 3000 * 3**0.5 * WAVE),
        TwrBsFzt=("kN", 5 * WAVE),
        RootMyb1=("kN-m", 2 + WAVE),
    )


def mooring(path, end=20):
    """Cycles of range 2 kN at 4 Hz, of which the run's own times see nothing."""
    time = np.arange(8 * end + 1) / 8
    return write(path, time, FAIRTEN1=("N", 1000 * np.cos(8 * np.pi * time)))


@pytest.fixture
def ingest(tmp_path):
    def call(*sources, **options):
        options = SimulationOptions(**{"duration": 20, **options})
        folder, cache = tmp_path / "db", tmp_path / "cache"
        report = ingest_simulations(sources, folder, options, Cluster(1), cache=cache)
        return report, read_dataset(folder, "mine")

    return call


def predicted(dataset, paths, inputs, **options):
    task = Task(inputs={name: dataset.schema.columns[name] for name in inputs}, targets={})
    return rows_from_files(paths, dataset.schema, task, **options)


def dels(cli, *arguments):
    return {row["channel"]: row for row in json.loads(cli("del", *arguments, "--json").out)}


def test_a_module_output_gives_its_channels_to_the_run(cases, ingest):
    runs = cases / "moordyn-side-file/runs"
    _, dataset = ingest(runs, duration=600, channels={"FAIRTEN1": 3})
    tension = np.loadtxt(runs / "a.MD.out", skiprows=8)[:, 1] / 1000
    assert dataset.table.loc["a", "FAIRTEN1_del"] == pytest.approx(
        wf.damage_equivalent_load(tension, 3, 600)
    )


def test_a_module_at_another_step_is_counted_on_its_own_samples(tmp_path, ingest, cli):
    output, side = run(tmp_path / "runs/a.out"), mooring(tmp_path / "runs/a.MD.out")
    expected = 2 * 4 ** (1 / 3)
    found = dels(cli, output, side, "-c", "fairten1:3", "-c", "T:3", "--derive", "T=2*FAIRTEN1")
    assert [row["del"] for row in found.values()] == pytest.approx([1e3 * expected, 2e3 * expected])
    report, dataset = ingest(output.parent)
    assert "FAIRTEN1_del" in report.targets
    for rows in (dataset, predicted(dataset, [output], ["FAIRTEN1_del"])):
        assert rows.table["FAIRTEN1_del"].tolist() == pytest.approx([expected])
    for end, cause in ((12, "too short"), (30, "of different runs")):
        mooring(side, end)
        with pytest.raises(InputError, match=rf"a\.MD\.out.*{cause}"):
            ingest(output.parent, channels={"FAIRTEN1": 3})


def test_a_farm_is_taken_apart_and_one_row_serves_its_turbines(cases, ingest, tmp_path):
    runs, table = cases / "side-files-stop-ingest/runs", tmp_path / "cases.csv"
    table.write_text("case,wind_speed\nfarm,9\n")
    for source, options in ((runs, {}), (runs / "*", {"cases": table})):
        with collected_warnings() as notes:
            _, dataset = ingest(source, duration=600, **options)
        assert dataset.table["turbine"].to_dict() == {"farm.T1": "T1", "farm.T2": "T2"}
        assert all(name in notes[0] for name in ("farm.out", "farm.FarmMD.MD.out"))
    rows = predicted(dataset, expand([runs]), ["wind_speed"], cases=table).table
    assert rows[["turbine", "wind_speed"]].to_numpy().tolist() == [["T1", 9], ["T2", 9]]
    assert ingest(runs / "*.T2.outb", duration=600)[1].table.index.tolist() == ["farm.T2"]


def test_a_queues_log_is_passed_over(cases, ingest):
    with collected_warnings() as notes:
        _, dataset = ingest(cases / "side-files-stop-ingest/hawc2", duration=600)
    assert dataset.table.index.tolist() == ["res/dlc12/a"]
    assert "as logs" in notes[0]


def test_a_log_does_not_hide_an_output_of_its_name(cases, tmp_path):
    runs = shutil.copytree(cases / "side-files-stop-ingest/hawc2/res/dlc12", tmp_path / "runs")
    (runs / "a.out").write_text("job started")
    assert expand([runs]) == [runs / "a.sel"]


@pytest.mark.parametrize(
    "text",
    ["", "\x01\x02", "Predictions were generated by job 7", "Running OpenFAST\nFATAL ERROR"],
)
def test_a_run_that_failed_is_no_log(tmp_path, ingest, text):
    run(tmp_path / "runs/a.out")
    (tmp_path / "runs/slurm-7.out").write_text("")
    (tmp_path / "runs/b.out").write_text(text)
    with pytest.raises(InputError, match=r"(?s)1 of 2 files.*b\.out"):
        ingest(tmp_path / "runs")


@pytest.mark.parametrize("name", ["case_matrix.yaml", "case_matrix.txt"])
def test_a_weis_case_matrix_gives_the_conditions(cases, ingest, name):
    folder = cases / "weis-case-matrix"
    _, dataset = ingest(folder / "runs", duration=600, cases=folder / name)
    assert dataset.schema.conditions == ("HWindSpeed", "WaveHs")
    assert dataset.table.index.tolist() == ["job_0", "job_1", "job_2"]
    assert dataset.values(["HWindSpeed", "WaveHs"]).tolist() == [[8, 1], [10, 1.5], [12, 2]]


@pytest.mark.parametrize(("pitch", "kept"), [(2, []), (90, ["BlPitch1"])])
def test_a_matrixs_settings_are_conditions_only_if_they_vary_on_their_own(tmp_path, pitch, kept):
    (path := tmp_path / "combined.txt").write_text(
        "case_name DLC (ElastoDyn, BlPitch1) (Fst, TMax) (InflowWind, HWindSpeed) (SrvD, Gain)\n"
        f"x_0 1.2 0 660 8 1\nx_1 1.2 2 660 12 2\nx_2 6.4 {pitch} 700 12 2\n"
    )
    matrix = Cases(path)
    assert matrix.split([])[0] == [*kept, "HWindSpeed", "Gain"]
    assert matrix.row_of(Path("DLC1.2_x_1.outb")) == 1


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dlc12_wsp04_wdir350_s1001", {"wind_speed": 4, "wind_direction": 350}),
        ("NTM_U14.500000_Seed12.0", {"wind_speed": 14.5}),
        ("ws8p5_yawm10_ti14", {"wind_speed": 8.5, "yaw": -10, "turbulence_intensity": 0.14}),
        ("wind_speed_8/yaw-10_Hs2.5", {"wind_speed": 8, "yaw": -10, "wave_height": 2.5}),
        ("ws-8-yaw-10", {"wind_speed": 8, "yaw": 10}),
        ("nrel5mw_run_007.T1", {}),
    ],
)
def test_conditions_in_a_name(name, expected):
    assert conditions_in(Path(f"{name}.outb"), packaged_catalogue()) == expected


def test_names_give_conditions_unless_the_wind_belies_them(tmp_path, ingest):
    paths = [run(tmp_path / f"runs/wsp{u:02}_wdir{d}.out", u + 0.2) for u, d in ((4, 350), (8, 10))]
    _, dataset = ingest(tmp_path / "runs")
    names = list(dataset.schema.conditions)
    assert names == ["wind_speed", "wind_direction"]
    for rows in (dataset, predicted(dataset, paths, names)):
        assert rows.values(names).tolist() == [[4, 350], [8, 10]]
    with pytest.raises(InputError, match="gave wind_direction"):
        predicted(dataset, [run(tmp_path / "new.out")], names)
    for names in (["blade_v1", "blade_v2"], ["ws055", "ws065"]):
        _, dataset = ingest(*(run(tmp_path / f"{name}.out", 6) for name in names))
        assert dataset.table["wind_speed"].tolist() == pytest.approx([6, 6], abs=0.1)


def test_paths_are_remembered_and_an_older_dataset_keeps_its_rows(workspace, cli):
    for name in ("ws8.T1", "ws9.T2"):
        run(Path(f"runs/{name}.out"))
    mooring(Path("runs/ws8.T1.MD.out"))
    off = {"modules": False, "farm_turbines": False, "named_conditions": False}
    wf.ingest("runs/*.out", name="mine", duration=20, derive={"S": "2*TwrBsMxt"}, **off)
    before, path = wf.load_dataset("mine"), workspace.data / "mine/ingest.json"
    manifest = json.loads(path.read_text())
    manifest["options"] = {k: v for k, v in manifest["options"].items() if k not in off}
    path.write_text(json.dumps(manifest))
    shutil.copy("runs/ws9.T2.out", "runs/ws9.T3.out")
    cli("ingest", "mine", "--name", "mine", "--workers", 1)
    after = wf.load_dataset("mine")
    assert after.iloc[:2].equals(before)
    assert after["S_del"].tolist() == pytest.approx([6 * DEL] * 3)


def test_histories_take_the_same_options(tmp_path):
    for name in ("a.T1", "a.T2"):
        run(tmp_path / f"{name}.out")
        mooring(tmp_path / f"{name}.MD.out")
    (tmp_path / "b.T1.out").write_text("")
    options = HistoryOptions(rate=2, derive={"S": "2*TwrBsMxt"}, channels={"S": 4, "FAIRTEN1": 3})
    with pytest.raises(InputError, match="--skip-bad"):
        read_histories([tmp_path / "*.out"], "mine", options, Cluster(1))
    options, skipped = options.replace(skip_bad=True), {}
    dataset = read_histories([tmp_path / "*.out"], "mine", options, Cluster(1), None, skipped)
    assert (dataset.turbines, list(skipped)) == (["T1", "T2"], ["b.T1.out"])
    assert dataset.table["S"].tolist() == pytest.approx([*6 * WAVE] * 2, abs=1e-6)


def test_a_spike_is_replaced_in_histories_and_in_a_module(tmp_path, cli):
    time = np.arange(401) / 20
    load = np.cos(np.pi * time) + 50 * (time == 5.5)
    path = write(tmp_path / "a.MD.out", time, Wind1VelX=("m/s", 8), Moment=("kN-m", load))
    options = HistoryOptions(despike=True, channels={"Moment": 4})
    assert read_histories([path], "mine", options, Cluster(1)).table["Moment"].max() < 1.1
    found = dels(cli, run(tmp_path / "a.out"), "-cMoment:4", "--despike")
    assert found["Moment"]["del"] == pytest.approx(DEL)


DERIVE = {
    "Size": "resultant(TwrBsMxt, TwrBsMyt)",
    "Rose": "rose(TwrBsMxt, TwrBsMyt, 30)",
    "Stress[MPa]": "TwrBsMyt[kN-m] / 2 - 1e-4 * ('TwrBsFzt'[N] + 70)",
    "Root": "2 * RootMyb1",
}
# The moment swings along 60°, with an amplitude of 6. Its magnitude has twice the cycles.
EXPECTED = {
    "Size": 6,
    "Rose": 6 * DEL,
    "Rose_000": 3 * DEL,
    "Rose_150": 0,
    "Stress": (1.5 * 3**0.5 - 0.5) * DEL,
}


def test_derived_channels_have_their_closed_forms_in_del(tmp_path, cli):
    options = [part for item in DERIVE.items() for part in ("--derive", "=".join(item))]
    found = dels(cli, run(tmp_path / "a.out"), *options, "-cSize:4", "-cRose:4", "-cStress:4")
    assert {name: found[name]["del"] for name in EXPECTED} == pytest.approx(EXPECTED, abs=1e-9)
    assert (found["Rose"]["direction"], found["Stress"]["unit"]) == (60, "MPa")


def test_a_dataset_stores_its_formulas_and_a_prediction_repeats_them(tmp_path, ingest):
    path = run(tmp_path / "runs/a.out")
    report, dataset = ingest(path, derive=DERIVE, channels=dict.fromkeys(["size", "rose", "Root"]))
    assert set(report.targets) == {"Size_del", "Rose_del", "Root_del"}
    assert dataset.schema.columns["Root_del"].wohler_exponent == 10
    _, dataset = ingest(path, derive=DERIVE)
    row = dataset.table.loc["a"]
    assert {name: row[f"{name}_del"] for name in EXPECTED} == pytest.approx(EXPECTED, abs=1e-9)
    assert (row["Rose_direction"], row["Stress_max"]) == pytest.approx((60, 1.5 * 3**0.5 - 0.507))
    assert predicted(dataset, [path], ["Stress_del"]).table["Stress_del"]["a"] == row["Stress_del"]
    other = ingest(path, derive={"Root": "3 * RootMyb1"})[1].schema.columns["Root_del"]
    assert other != dataset.schema.columns["Root_del"]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("S=TwrBsMxt+TwrBsFzt", "in kN-m, and its TwrBsFzt in kN"),
        ("S=resultant(TwrBsMxt,TwrBsFzt)", "in kN-m, and its TwrBsFzt in kN"),
        ("S[MPa]=2*TwrBsMxt", "state both"),
        ("S[MPa]=2*TwrBsMxt[kN]", "cannot be converted"),
        ("S=TwrBsMxt+1", "needs the result's unit"),
        ("S=2*TwrBsMzt", "no channel 'TwrBsMzt'"),
        ("S=2*S", "no channel 'S'"),
    ],
)
def test_a_formula_that_does_not_fit_the_file_is_refused(tmp_path, cli, formula, cause):
    assert cause in cli("del", run(tmp_path / "a.out"), "--derive", formula, "-cS:4", code=2).err


def test_any_text_is_a_formula_or_one_message():
    for text in ("a*b", "a**2", "a/0", "a.b", "abs(a)", "rose(a,b,7)", "1e999*a", "-" * 1900):
        with pytest.raises(InputError, match="cannot be derived"):
            parse_derived({"S": text})
    random = np.random.default_rng(0)
    parts = [*"ab()[],+-*/'2 \0", "rose(", "resultant(", "[kN]", "1e308"]
    for _ in range(2000):
        try:
            made = parse_derived({"S": "".join(random.choice(parts, random.integers(1, 8)))})
        except InputError:
            continue
        assert made["s"].sources


@pytest.mark.parametrize("name", ["case_matrix.yaml", "case_matrix.txt"])
def test_a_damaged_matrix_is_read_or_gives_one_message(cases, tmp_path, name):
    random, text = np.random.default_rng(0), (cases / "weis-case-matrix" / name).read_text()
    for _ in range(60):
        at, length = random.integers(len(text)), random.integers(60)
        insert = random.choice([*"[]{}():,\n*&-' ", "", "[]: []\n", "(a, b)"])
        (tmp_path / name).write_text(text[:at] + insert + text[at + length :])
        with suppress(InputError):
            matrix = Cases(tmp_path / name)
            matrix.split([])
            assert matrix.names([Path("job_1.outb")]) == ["job_1"]


def test_the_workers_of_del_start_without_heavy_libraries():
    code = "import sys, windfatigue.ingestion.simulations.file_loads; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pydantic", "pandas", "numba"} & set(loaded)
