"""Faults within one record, and files that were once refused."""

import json

import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_schema
from windfatigue.errors import InputWarning
from windfatigue.formats.records import open_record
from windfatigue.ingestion.inspection import describe_file
from windfatigue.ingestion.simulations.rows import rows_from_files
from windfatigue.ingestion.simulations.spikes import find_spikes


@pytest.fixture
def count(cli, cases):
    """The DELs of a case's file, and the warnings."""

    def run(path, *arguments):
        answer = cli("del", cases / path, *arguments, "--json")
        return [row["del"] for row in json.loads(answer.out)], " ".join(answer.err.split())

    return run


def test_bhawc_and_qblade(count, cases, workspace):
    assert count("bhawc-sel/run.sel", "-c", "2:4")[0] == pytest.approx([8.409], abs=1e-3)
    assert count("qblade-text-export/runs", "-c", "3:4")[0] == pytest.approx([1_797_253], abs=1)
    made = windfatigue.ingest(cases / "qblade-text-export/runs", name="q")
    assert (made.kind, made.rows, made.targets) == ("simulations", 1, ["Tower_Base_Moment_del"])


def test_a_clock_without_a_date_and_a_whole_header(count, cases, tmp_path):
    frame = pd.read_csv(cases / "clock-without-date/record.csv")
    stamps = pd.Timestamp("2024-01-31 23:59:30") + pd.to_timedelta(frame.pop("datetime"))
    frame.assign(Uhr=stamps.dt.strftime("%H:%M:%S.%f")).to_csv(tmp_path / "a.csv", index=False)
    for path in ("clock-without-date/record.csv", tmp_path / "a.csv"):
        loads, _ = count(path, "-c", "flap_moment_[N_m]:10", "--neq", "60")
        assert loads == pytest.approx([18304.0], abs=0.1)
    assert windfatigue.read(tmp_path / "a.csv")["Time"].iloc[-1] == pytest.approx(60, abs=0.11)


def test_a_spike_is_named_and_can_be_removed(count, cli, cases, workspace):
    path = cases / "clock-without-date/spike.csv"
    frame = pd.read_csv(path)
    named = f"spike of one sample, at {frame['Time'][frame.iloc[:, 2].idxmin()]:g} s"
    problems = " ".join(describe_file(path).problems)
    assert named in problems
    assert "diverged" not in problems
    (counted,), warning = count(path, "-c", "flap_moment:10")
    assert named in warning
    assert "--despike" in warning
    assert counted > 300_000
    assert count(path, "-c", "flap_moment:10", "--despike")[0] == pytest.approx([18304], rel=0.01)
    (table := workspace.root / "cases.csv").write_text("case,wind_speed\nspike,8\n")
    options = ["--name", "s", "--cases", table, "--set", "duration=59", "--despike"]
    assert named in " ".join(cli("ingest", path, *options).err.split())
    loads = windfatigue.load_dataset("s")["flap_moment_del"]
    assert loads.tolist() == pytest.approx([18.304], rel=0.01)
    schema = read_schema(workspace.data / "s")
    task = Task(inputs={name: schema.columns[name] for name in schema.dels}, targets={})
    with pytest.warns(InputWarning, match=named):  # where the DEL is a model's input
        rows_from_files([path], schema, task)


def test_a_spike_in_a_time_history_is_named(cases, workspace):
    options = {"histories": True, "channels": {"flap_moment": 10}}
    with pytest.warns(InputWarning, match="spikes of flap_moment at .* are kept"):
        windfatigue.ingest(cases / "clock-without-date/spike.csv", name="h", **options)


def test_noise_steps_and_impacts_are_no_spikes():
    random, samples = np.random.default_rng(0), np.arange(6000)
    smooth = np.sin(samples / 20) + 0.01 * random.normal(size=6000)
    impact = np.r_[np.zeros(3000), 20 * np.exp(-samples[:3000] / 10) * np.cos(samples[:3000] * 2)]
    for values in (random.normal(size=6000), smooth + 9 * (samples > 99), smooth + impact):
        assert not len(find_spikes(values))
    smooth[[1, 700, 703, 5000]] += [4, -30, 9, 2]
    assert find_spikes(smooth).tolist() == [1, 700, 703, 5000]


def test_real_outputs_have_no_spikes(shared):
    for path in sorted(shared.glob("nrel5mw/event/raw/*.outb")):
        assert not [text for text in describe_file(path).problems if "spike" in text]


def test_a_packed_channel_with_too_few_levels(count, cases):
    for name, coarse in (("packed", True), ("exact", False)):
        path = cases / f"packed-spike-zero-del/{name}.outb"
        assert ("levels" in count(path, "-c", "TwrBsMyt:4", "--transient", "61")[1]) == coarse
        assert ("levels" in " ".join(describe_file(path).problems)) == coarse


def test_a_grid_loss_is_read_as_zeros(cases, workspace):
    with pytest.warns(InputWarning, match="start-up"):
        windfatigue.ingest(cases / "grid-loss-read-as-nan/runs", name="g")
    assert windfatigue.load_dataset("g")["GenPwr_min"].tolist() == pytest.approx([0], abs=0.01)


def test_the_guess_at_nans_can_be_overruled(count, cli, cases, tmp_path, workspace):
    source = cases / "grid-loss-read-as-nan/runs/trip.outb"
    (path := tmp_path / "a.outb").write_bytes(source.read_bytes()[:-1000] + b"\xff\x7f" * 500)
    for arguments in (["del", path, "-c", "TwrBsMyt:4"], ["ingest", path, "--name", "a"]):
        assert "guess" in cli(*arguments, code=2).err
        cli(*arguments, "--keep-extremes")
    with pytest.warns(InputWarning, match="guess"):
        assert windfatigue.read(path)["TwrBsMyt"].isna().sum() == 100
    assert windfatigue.read(path, keep_extremes=True).notna().all(axis=None)


def test_names_that_collide_when_cut_are_numbered(cases, workspace):
    folder = cases / "outb-id3-truncated-names"
    assert {"WindHubVel #6", "WindHubVel #7"} <= {*open_record(folder / "a.outb").channels}
    with pytest.warns(InputWarning, match="each has its number"):
        assert windfatigue.ingest(folder, name="i", channels={"TwrBsMyt": 4}).rows == 1
