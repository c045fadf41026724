import errno
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from windfatigue.datasets.storage import read_dataset
from windfatigue.datasets.versioning import tracked_hash
from windfatigue.errors import collected_warnings
from windfatigue.ingestion import destination
from windfatigue.ingestion import destination as config_file
from windfatigue.ingestion.simulations import ingest
from windfatigue.settings import escaped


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


@pytest.fixture
def unversioned(workspace, monkeypatch):
    """A workspace whose data.dvc is left alone, as that takes most of a small ingest's time."""
    monkeypatch.setattr(destination, "track_data", lambda _: None)
    return workspace


@pytest.fixture
def few(unversioned, runs):
    folder = unversioned.root / "my rüns"
    folder.mkdir()
    for path in sorted(runs.iterdir())[:3]:
        shutil.copyfile(path, folder / path.name)
    return folder


def stored(workspace):
    files = [*workspace.data.rglob("*"), *(workspace.conf / "data").iterdir()]
    return {path: path.is_file() and path.read_bytes() for path in files}


def test_outputs_become_a_dataset_that_trains_and_predicts_them(workspace, runs, cli, train):
    before = tracked_hash(workspace.root)
    assert "30 read" in cli("ingest", runs, "--name", "mine", "--turbine", "v80").out
    assert tracked_hash(workspace.root) != before
    (run,) = train("data=mine", "model=polynomial", "features=conditions")
    assert run["model"] == "mine.v80"
    assert run["metrics"]["TwrBsMyt_del"]["r2"] > 0.8
    cli("predict", "mine", *sorted(runs.iterdir()), "-o", "files.csv")
    cli("predict", "mine", "data/mine", "-o", "rows.csv")
    files, rows = pd.read_csv("files.csv"), pd.read_csv("rows.csv")
    assert list(files["case"]) == list(rows["case"])
    assert np.allclose(files["TwrBsMyt_del"], rows["TwrBsMyt_del"], rtol=1e-9)
    assert "30 simulations" in cli("inspect", "mine").out


def test_ingesting_again_keeps_the_options_until_they_are_given_anew(unversioned, few, runs, cli):
    cases = few / "table.csv"
    cases.write_text("case,yaw\n" + "".join(f"run_0{n},{n}\n" for n in range(4)))
    options = ["--cases", cases.name, "-c", "TwrBsMyt:5", "--turbine", "007", "--set", "neq=1e7"]
    cli("ingest", ".", "--name", "mine", *options, cwd=few)
    before = read_dataset(unversioned.data / "mine", "mine")
    shutil.copyfile(runs / "run_03.out", few / "run_03.out")

    answer = cli("ingest", few.name, "--name", "mine")
    grown = read_dataset(unversioned.data / "mine", "mine")
    assert "1 read, 3 unchanged" in answer.out and 'turbine="007"' in answer.err
    assert (grown.schema, grown.turbines, len(grown)) == (before.schema, ["007"], 4)

    path = unversioned.conf / "data" / "mine.yaml"
    path.write_text(path.read_text().replace("summaries: true", "size: 2"))
    answer = cli("ingest", few, "--name", "mine", "-c", "TwrBsMyt:3", "-c", "RootMyb1")
    assert "m = 5, Neq = 1e+07" in answer.err and "m = 3, Neq = 1e+07" in answer.err
    config = yaml.safe_load(path.read_text())
    assert "RootMyb1_del" in config["targets"] and "RootMyb1_del (m = 10)" in answer.out
    assert config["size"] == 2 and "summaries" not in config

    cases.unlink()
    (few / "run_00.out").unlink()
    assert "--set cases=null" in cli("ingest", few, "--name", "mine", code=2).err
    said = cli("ingest", few, "--name", "mine", "--reset").err
    assert "no longer holds run_00" in said and "no longer has the conditions yaw" in said
    assert read_dataset(unversioned.data / "mine", "mine").turbines == ["default"]
    assert "size" not in path.read_text()


def test_a_lost_or_later_receipt_is_not_passed_over(unversioned, few, cli):
    cli("ingest", few, "--name", "mine")
    receipt = unversioned.data / "mine" / "ingest.json"
    for text, message in (('{"format_version": 2, "kind": 1}', "Upgrade"), ("[", "damaged")):
        receipt.write_text(text)
        assert message in cli("ingest", few, "--name", "mine", code=2).err
    shutil.rmtree(receipt.parent)
    assert "dvc pull" in cli("ingest", few, "--name", "mine").err


def test_an_interrupted_ingest_changes_nothing_and_resumes(unversioned, few, cli, monkeypatch):
    cli("ingest", few, "--name", "mine")
    before, summarise = stored(unversioned), ingest.summarise

    def interrupted(path, options):
        if path.stem == "run_02":
            raise KeyboardInterrupt
        return summarise(path, options)

    command = ["ingest", few, "--name", "mine", "--set", "neq=1", "--workers", "1"]
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "summarise", interrupted)
        cli(*command, code=130)
    assert stored(unversioned) == before
    assert "1 read, 2 unchanged" in cli(*command).out


def test_a_disk_that_fills_at_the_yaml_leaves_the_data_as_it_was(
    unversioned, few, cli, monkeypatch
):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    cli("ingest", few, "--name", "mine")
    before = stored(unversioned)
    monkeypatch.setattr(destination, "config_text", full)
    assert "space" in cli("ingest", few, "--name", "mine", "-c", "TwrBsMyt", code=2).err
    assert stored(unversioned) == before


def test_ingest_deletes_none_of_the_users_files(unversioned, few, export, cli):
    cli("ingest", export, "--name", "farm")
    cli("ingest", few, "--name", "mine")
    (unversioned.data / "mine" / "cases.csv").write_text("case,yaw\nrun_00,1\n")
    shutil.copytree(few, unversioned.data / "own")
    (unversioned.conf / "data" / "own.yaml").write_text("name: own\npath: data/own\n")
    before = stored(unversioned)
    for words, message in (
        (["data/farm/export.csv", "--name", "farm"], "lies in"),
        ([few, "--name", "mine", "--cases", "data/mine/cases.csv"], "lies in"),
        ([export, "--name", "own", "--reset"], "was not made by"),
        ([export, "--name", "mine"], "holds simulations, and these files are tables"),
        ([export, "--name", "Farm"], "only in case"),
    ):
        assert message in cli("ingest", *words, code=2).err
    assert stored(unversioned) == before
    later = shutil.copyfile(export, "later.csv")
    assert "no longer holds export.csv" in cli("ingest", later, "--name", "farm").err


def test_dask_workers_give_the_same_database(unversioned, few, cli):
    from distributed import LocalCluster

    cli("ingest", few, "--name", "here")
    # Over TCP, tasks and results are pickled as they are for other machines.
    place = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **place) as pool:
        answer = cli("ingest", few.name, "--name", "there", "--cluster", pool.scheduler_address)
    assert "3 read" in answer.out
    here, there = (read_dataset(unversioned.data / name, name) for name in ("here", "there"))
    assert here.digest == there.digest


def test_a_bad_file_fails_the_command_unless_it_is_skipped(unversioned, few, write_run, cli):
    write_run(few / "short.out", seconds=200)
    assert "short.out" in cli("inspect", few).out
    cli("ingest", few, "--name", "mine", "--skip-bad", "--channel", "TwrBsMyt:5")
    receipt = json.loads((unversioned.data / "mine" / "ingest.json").read_text())
    assert "too short" in receipt["skipped"]["short.out"]
    assert "--skip-bad" in cli("ingest", few, "--name", "mine", code=2).err
    columns = json.loads(cli("inspect", "data/mine", "--json").out)["columns"]
    assert [(c["name"], c["wohler_exponent"]) for c in columns if c["wohler_exponent"]] == [
        ("TwrBsMyt_del", 5)
    ]
    assert "TwrBsMyt" in cli("inspect", few / "run_00.out").out


def test_a_users_choice_of_columns_stays_only_while_they_exist(tmp_path):
    earlier, proposed = {"inputs": ["a", "b"]}, {"inputs": ["a", "b", "c"], "targets": ["y"]}
    with collected_warnings() as said:
        values = config_file.merged(
            tmp_path, {"inputs": "a", "targets": ["x"]}, earlier, proposed, list("abcy")
        )
    assert values == {"inputs": "a", "targets": ["y"]}
    assert "no longer has x" in said[0] and "lacks the inputs c." in said[1]


@pytest.mark.parametrize("text", ["${oc.env:HOME}", r"a\${b}", r"a\\${b}\c"])
def test_text_in_the_yaml_comes_back_as_it_was(tmp_path, text):
    path = tmp_path / "a.yaml"
    path.write_text(config_file.config_text({"inputs": [text]}))
    assert yaml.safe_load(path.read_text()) == escaped({"inputs": [text]})
    assert config_file.read_config(path) == {"inputs": [text]}


def test_a_corrected_mapping_is_honoured_and_kept(unversioned, export, cli, train):
    shown = cli("ingest", export, "--name", "farm").out
    assert "Ws_avg" in shown and "wind_speed_mean" in shown
    path = unversioned.conf / "data" / "farm.yaml"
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


def test_a_bad_request_writes_nothing(workspace, export, runs, cli):
    before = stored(workspace)
    for words, message in (
        ([export, "--name", "Wake"], "comes with windfatigue"),
        ([export, "--name", "../x"], "cannot name a dataset"),
        ([export, "--name", "x", "--skip-bad"], "is for simulation outputs"),
        ([export, "--name", "x", "--set", "reading.timezone=UTC"], "'reading.time_zone'"),
        ([export, "--name", "x", "--set", "neq=1"], "under 'reading.'"),
        ([export, "--name", "x", "--set", "neq"], "KEY=VALUE"),
        ([shutil.copyfile(export, "loads.xyz"), "--name", "x"], "end in .csv"),
        (["data", "--name", "x"], "would be read with yours"),
        (["rnus", "--name", "x", "--skip-bad"], "does not exist"),
        ([runs, runs / "*.sel", "--name", "x"], "No file or folder matches"),
        ([runs, "--name", "x", "-c", "TwrBsMyt:3", "-c", "TwrBsMyt:4"], "several exponents"),
        ([runs, "--name", "x", "-c", "TwrBsMyt:0"], "positive Wöhler"),
        ([runs, "--name", "x", "--derive", "R"], "a formula"),
    ):
        assert message in cli("ingest", *words, code=2).err
    assert stored(workspace) == before


def test_inspect_finds_the_samples_planted_faults(workspace, cli):
    problems = "\n".join(json.loads(cli("inspect", "scada", "--json").out)["problems"])
    assert all(word in problems for word in ("T02", "T03", "T05"))
    assert "Did you mean 'scada'" in cli("inspect", "sacda", code=2).err
