import json

import numpy as np
import pandas as pd
import pytest
import yaml

from windfatigue.datasets.simulations import ingest
from windfatigue.datasets.versioning import tracked_hash


@pytest.fixture(scope="module")
def runs(tmp_path_factory, write_run):
    folder, random = tmp_path_factory.mktemp("runs"), np.random.default_rng(0)
    for seed in range(30):
        wind, turbulence = random.uniform(5, 20), random.uniform(0.05, 0.15)
        write_run(folder / f"run_{seed:02d}.out", wind, turbulence, seed)
    return folder


@pytest.fixture(scope="module")
def export(sample, tmp_path_factory):
    farm = pd.read_parquet(sample / "scada" / "scada.parquet").query("turbine == 'T01'")[::6]
    frame = pd.DataFrame(
        {
            "Date and time": farm["timestamp"].dt.strftime("%d.%m.%Y %H:%M"),
            "Turbine": "${oc.env:HOME}/../<b>",
            "Ws_avg": farm["wind_speed_mean"],
            "Leistung": farm["power_mean"],
            "MyTB_DEL3": farm["tower_fore_aft_del"],
        }
    )
    path = tmp_path_factory.mktemp("export") / "export.csv"
    frame.to_csv(path, sep=";", decimal=",", index=False)
    return path


def test_outputs_become_a_dataset_that_trains_and_predicts_them(workspace, runs, cli, train):
    before = tracked_hash(workspace.root)
    assert "30 read" in cli("ingest", runs, "--name", "mine", "--turbine", "v80").out
    assert tracked_hash(workspace.root) != before
    assert "0 read, 30 unchanged" in cli("ingest", runs, "--name", "mine", "--turbine", "v80").out
    (run,) = train("data=mine", "model=polynomial", "features=conditions")
    assert run["model"] == "mine.v80"
    assert run["metrics"]["TwrBsMyt_del"]["r2"] > 0.8
    cli("predict", "mine", *sorted(runs.iterdir()), "-o", "files.csv")
    cli("predict", "mine", "data/mine", "-o", "rows.csv")
    files, rows = pd.read_csv("files.csv"), pd.read_csv("rows.csv")
    assert list(files["case"]) == list(rows["case"])
    assert np.allclose(files["TwrBsMyt_del"], rows["TwrBsMyt_del"], rtol=1e-9)
    assert "30 simulations" in cli("inspect", "mine").out


def test_an_interrupted_ingest_leaves_nothing_and_then_resumes(workspace, runs, cli, monkeypatch):
    summarise, seen = ingest.summarise, []

    def interrupted(path, options):
        if len(seen) == 12:
            raise KeyboardInterrupt
        seen.append(path)
        return summarise(path, options)

    with monkeypatch.context() as patch:
        patch.setattr(ingest, "summarise", interrupted)
        cli("ingest", runs, "--name", "mine", "--workers", "1", code=130)
    assert not list(workspace.data.glob("*mine*")) and "mine" not in workspace.options("data")
    assert "18 read, 12 unchanged" in cli("ingest", runs, "--name", "mine").out


def test_a_bad_file_fails_the_command_unless_it_is_skipped(workspace, write_run, cli):
    for seed, seconds in enumerate([600, 600, 200]):
        write_run(workspace.root / "runs" / f"r{seed}.out", 8 + seed, seed=seed, seconds=seconds)
    assert "r2.out" in cli("inspect", "runs").out
    assert "--skip-bad" in cli("ingest", "runs", "--name", "mine", code=2).err
    cli("ingest", "runs", "--name", "mine", "--skip-bad", "--channel", "TwrBsMyt:5")
    assert "r2.out" in (workspace.data / "mine" / "skipped.json").read_text()
    columns = json.loads(cli("inspect", "data/mine", "--json").out)["columns"]
    assert [(c["name"], c["wohler_exponent"]) for c in columns if c["wohler_exponent"]] == [
        ("TwrBsMyt_del", 5)
    ]
    assert "TwrBsMyt" in cli("inspect", "runs/r0.out").out


def test_a_corrected_mapping_is_honoured_and_kept(workspace, export, cli, train):
    shown = cli("ingest", export, "--name", "farm").out
    assert "Ws_avg" in shown and "wind_speed_mean" in shown
    path = workspace.conf / "data" / "farm.yaml"
    config = yaml.safe_load(path.read_text())
    assert config["reading"]["columns"]["MyTB_DEL3"]["wohler_exponent"] == 3
    config["reading"]["columns"]["MyTB_DEL3"]["wohler_exponent"] = 5
    config["reading"]["columns"]["Leistung"] = "power_mean"
    config["inputs"] = ["wind_speed_mean", "power_mean"]
    path.write_text(yaml.safe_dump(config))
    cli("ingest", export, "--name", "farm")
    (run,) = train("data=farm", "model=ridge")
    answer = cli("predict", "farm", export, "-o", "p.parquet")
    assert "m = 5" in answer.err
    assert set(pd.read_parquet("p.parquet")["turbine"]) == {"${oc.env:HOME}/../<b>"}
    card = cli("models", f"{run['model']}@1").out
    assert "power_mean" in card and "<b>" not in card


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--name", "wake"], "comes with windfatigue"),
        (["--name", "../x"], "cannot name a dataset"),
        (["--name", "x", "--skip-bad"], "are for simulation outputs"),
        (["--name", "x", "--set", "reading.timezone=UTC"], "Did you mean 'reading.time_zone'"),
        (["--name", "x", "--set", "neq=1"], "under 'reading.'"),
        (["--name", "x", "--set", "neq"], "KEY=VALUE"),
    ],
)
def test_a_bad_request_writes_nothing(workspace, export, cli, words, message):
    before = sorted(workspace.data.iterdir())
    assert message in cli("ingest", export, *words, code=2).err
    assert sorted(workspace.data.iterdir()) == before


def test_inspect_finds_the_samples_planted_faults(workspace, cli):
    problems = "\n".join(json.loads(cli("inspect", "scada", "--json").out)["problems"])
    assert all(word in problems for word in ("T02", "T03", "T05"))
    assert "Did you mean 'scada'" in cli("inspect", "sacda", code=2).err
