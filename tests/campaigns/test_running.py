import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.running import CaseFolders, FailedCase
from windfatigue.campaigns.staging import CaseInputs
from windfatigue.cluster import Cluster
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, InputWarning
from windfatigue.formats.records import open_record
from windfatigue.signals.turbine import Turbine

CASES = """case,seed,wind_speed,turbulence_intensity,shear,spacing
a,1,8,0.05,0.1,
b,2,8,0.05,0.1,4
c,3,14,0.1,0.2,
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/cases.csv").write_text(CASES)
    return tmp_path / "study/cases.csv"


@pytest.fixture
def runs(table, deck, programs):
    def make(**changes):
        simulation = {"deck": deck, "duration": 60, "transient": 10, **programs, **changes}
        return CaseFolders(table, Campaign.parse({"simulation": simulation}))

    return make


@pytest.fixture
def calls(table):
    """The cases that OpenFAST was started for since the last look."""

    def take():
        path = table.with_name("calls")
        names = path.read_text().split() if path.exists() else []
        path.unlink(missing_ok=True)
        return sorted(names)

    return take


def have_ended(pids):
    deadline = time.monotonic() + 20
    for pid in map(int, pids.read_text().split()):
        try:
            while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.01)
        except psutil.NoSuchProcess:
            continue
    return True


def test_openfast_meets_the_wake(runs):
    made = runs()
    with Cluster(2, threads=True) as cluster:
        assert made.run(cluster) == []
    free, waked = (open_record(made.outputs[case]).read().channels["Wind1VelX"] for case in "ab")
    assert free.mean() == pytest.approx(8, abs=0.2)
    assert waked.mean() < 5
    assert waked.std() > 2 * free.std()
    assert not list(made.folder.glob("*/*.bts"))


def test_failures_carry_the_simulators_message_and_only_they_run_again(runs, calls, monkeypatch):
    monkeypatch.setenv("STAND_IN", "a=fail")
    message = "AD_CalcOutput:Tower strike. OpenFAST encountered an error at 5 s. Exit code 1."
    assert runs().run(Cluster(1)) == [FailedCase("a", "OpenFAST", message)]
    assert calls() == ["a", "b", "c"]
    monkeypatch.delenv("STAND_IN")
    assert runs().run(Cluster(1)) == []
    assert calls() == ["a"]
    assert runs(openfast="absent").run(Cluster(1)) == []
    assert calls() == []


def test_a_normal_exit_without_a_whole_output_is_a_failure(runs, monkeypatch):
    monkeypatch.setenv("STAND_IN", "a=short c=silent")
    short, silent = runs().run(Cluster(1))
    assert "ends at 40 s, not 70 s" in short.message
    assert "wrote no output" in silent.message
    assert list(runs().outputs) == ["b"]


def test_a_program_that_is_not_turbsim_fails_each_case(runs, tmp_path):
    assert "wrote no wind field" in runs(turbsim="true").run(Cluster(1))[0].message
    (tmp_path / "text").write_text("not a program")
    (tmp_path / "text").chmod(0o755)
    assert "did not start" in runs(turbsim=str(tmp_path / "text")).run(Cluster(1))[0].message


def test_resumption_notices_a_changed_case_output_or_deck(runs, calls, table, deck):
    runs().run(Cluster(1))
    calls()
    table.write_text(CASES.replace("0.1,4", "0.1,5"))
    output = table.parent / "runs/c/case.outb"
    output.write_bytes(output.read_bytes()[:-100])
    runs().run(Cluster(1))
    assert calls() == ["b", "c"]
    earlier = output.read_bytes()
    deck.with_name("blade.txt").write_text("1.1  AdjBlMs - (-)\n")
    changed = runs()
    assert changed.outputs == {}
    assert "changed after it ran" in changed.unfinished()[0].message
    changed.write()
    assert output.with_name("case.outb.superseded").read_bytes() == earlier


def test_a_time_out_ends_the_program_and_its_children(runs, table, monkeypatch):
    monkeypatch.setenv("STAND_IN", "a=hang")
    table.write_text("\n".join(CASES.splitlines()[:2]))
    pids = table.parent / "runs/a/pids"
    for timeout in (0.5, 10):  # a busy machine may need longer just to start it
        (failure,) = runs(timeout=timeout).run(Cluster(1))
        if pids.exists():
            break
    assert f"Stopped after {timeout} s" in failure.message
    assert have_ended(pids)


def test_an_interrupt_ends_the_programs_of_every_worker(runs, table, monkeypatch):
    monkeypatch.setenv("STAND_IN", "a=hang b=hang")
    pids = [table.parent / "runs" / case / "pids" for case in "ab"]

    def interrupt():
        for _ in range(3000):
            if all(each.exists() and each.read_text() for each in pids):
                return signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            time.sleep(0.01)
        return None

    earlier = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with Cluster(2, threads=True) as cluster:
        with pytest.raises(KeyboardInterrupt):
            runs().run(cluster)
        signal.signal(signal.SIGUSR1, earlier)
        assert all(map(have_ended, pids))
    assert not (table.parent / "runs/c").exists()


def test_runs_on_a_dask_cluster(runs):
    from distributed import LocalCluster

    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, protocol="tcp", **options) as dask,
        Cluster(address=dask.scheduler_address) as cluster,
    ):
        assert runs().run(cluster) == []
    assert list(runs().outputs) == ["a", "b", "c"]


def test_written_folders_give_what_a_run_gives(runs, table, monkeypatch):
    made = runs()
    made.run(Cluster(1))
    expected = made.outputs["b"].read_bytes()
    for output in made.outputs.values():
        output.unlink()
    folders = runs().write()
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("STAND_IN", "a=silent")
    for folder in folders[:2]:
        subprocess.run([folder / "run.sh"], check=True)
    assert runs().outputs["b"].read_bytes() == expected
    assert runs().unfinished() == [
        FailedCase("a", "OpenFAST", "Running ElastoDyn."),
        FailedCase("c", "windfatigue", "It has not been run."),
    ]


def test_refuses_before_any_case_starts(runs, table, deck):
    with pytest.raises(InputError, match="--openfast"):
        runs(openfast="absent").run(Cluster(1))
    with pytest.raises(InputError, match=r"controller library gone\.so"):
        runs(parameters={"ServoFile": {"DLL_FileName": "gone.so"}}).run(Cluster(1))
    with pytest.raises(InputError, match=r"rotor_diameter is 126 m, and in .* it is 240 m"):
        runs(parameters={"EDFile": {"TipRad": 120}})
    with pytest.raises(InputError, match="follows the column 'yaw'"):
        runs(parameters={"EDFile": {"BlPitch": {"column": "yaw"}}})
    with pytest.raises(InputError, match="case a: spacing is empty"):
        runs(parameters={"EDFile": {"BlPitch": {"column": "spacing"}}})
    pd.read_csv(table).assign(setpoint=0.8).to_csv(table, index=False)
    with pytest.raises(InputError, match="no run would be derated"):
        runs()
    assert not (table.parent / "runs").exists()


def test_a_full_disk_stops_the_campaign_instead_of_failing_each_case(runs, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(CaseInputs, "write", full)
    with pytest.raises(OSError, match="No space"):
        runs().run(Cluster(1))


def test_a_later_releases_case_is_refused(runs, table):
    (table.parent / "runs/a").mkdir(parents=True)
    (table.parent / "runs/a/case.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        runs()


def test_leaves_alone_a_folder_that_is_not_its_own(runs, table):
    (table.parent / "runs/b").mkdir(parents=True)
    (table.parent / "runs/b/notes.txt").touch()
    with pytest.raises(InputError, match="not a campaign's"):
        runs()


def test_a_column_that_no_parameter_follows_is_not_passed_off_as_a_condition(runs, table):
    pd.read_csv(table).assign(yaw=8).to_csv(table, index=False)
    with pytest.warns(InputWarning, match="no parameter follows yaw"):
        assert "yaw" not in runs().cases


@pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")
def test_command_runs_resumes_and_ingests(
    deck, programs, tmp_path, campaign_command, capsys, monkeypatch
):
    workspace = tmp_path / "workspace"
    (workspace / "conf/transfer").mkdir(parents=True)
    (workspace / "conf/config.yaml").touch()
    monkeypatch.setenv("WINDFATIGUE_HOME", str(workspace))
    monkeypatch.setenv("STAND_IN", "derate_001=fail")
    folder = tmp_path / "derate"
    grid = "grid={wind_speed: [8, 14], iref: [0.1], setpoint: [0.8]}"
    levels = ("--set", grid, "--set", "wake.upstream_setpoint=[0, 1]", "--set", "seeds=1")
    campaign_command("plan", "derate", "-o", folder, *levels)
    tools = [word for name, path in programs.items() for word in (f"--{name}", path)]
    short = ("--set", "simulation.duration=60")
    assert campaign_command("run", folder, "--deck", deck, *tools, *short, "--write-only") == 0
    assert "4000000 " in (folder / "runs/derate_000/DISCON.IN").read_text()
    capsys.readouterr()
    with pytest.raises(InputError, match="comes with windfatigue"):
        campaign_command("run", folder, "--name", "free")
    (folder / "results/mine").mkdir(parents=True)
    with pytest.raises(InputError, match="mine is not a campaign's"):
        campaign_command("run", folder, "--name", "mine")
    assert not list(folder.glob("runs/*/*.log"))

    assert campaign_command("run", folder, "--collect", "--json") == 1
    assert json.loads(capsys.readouterr().out)["dataset"] is None
    assert campaign_command("run", folder, "--workers", 1) == 1
    assert "Tower strike" in capsys.readouterr().out
    assert list(pd.read_csv(folder / "failures.csv").case) == ["derate_001"]
    # The sample has the name `derate`.
    assert len(read_dataset(workspace / "data/derate_2", "")) == 3

    monkeypatch.delenv("STAND_IN")
    assert campaign_command("run", folder / "cases.csv", "--json") == 0
    assert json.loads(capsys.readouterr().out) == {
        "dataset": "derate_2",
        "finished": 4,
        "failed": [],
    }
    assert not (folder / "failures.csv").exists()
    dataset = read_dataset(workspace / "data/derate_2", "")
    assert list(dataset.table.wind_speed) == [8, 8, 14, 14]
    assert dataset.table.Wind1VelX_mean.iloc[1] < 6 < dataset.table.Wind1VelX_mean.iloc[0]
    assert dataset.series.shape == (4, 11, 60)
    assert dataset.schema.series.channels[8].z == 121.07
    assert dataset.schema.turbine == Turbine(rotor_diameter=126, hub_height=90, rated_power=5000)
