import json

import numpy as np
import pandas as pd
import pytest

from windfatigue.campaigns.cases import added_cases, locked, read_cases, stored_campaign, write_plan
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import conditions_of, within_bounds
from windfatigue.errors import InputError
from windfatigue.formats.tables import write_table

HEADER = "case,seed,wind_speed,turbulence_intensity,shear"
WAKED = ",spacing,wake_y,upstream_setpoint,upstream_ct,waked_wind_speed,waked_turbulence_intensity"


@pytest.fixture(autouse=True)
def outside_any_workspace(tmp_path, monkeypatch):
    monkeypatch.delenv("WINDFATIGUE_HOME", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "header", "rows"),
    [
        ("free", HEADER, 256),
        ("wake", HEADER + WAKED, 256),
        ("derate", HEADER + WAKED + ",iref,setpoint", 825 * 6),
    ],
)
def test_plans_have_the_samples_columns_and_unique_seeds(
    name, header, rows, tmp_path, campaign_command, capsys
):
    campaign_command("plan", name, "-o", "out", "--json")
    assert json.loads(capsys.readouterr().out)["cases"] == rows
    cases = pd.read_csv(tmp_path / "out/cases.csv")
    assert ",".join(cases) == header
    assert cases.seed.nunique() == cases.case.nunique() == rows
    assert cases.seed.between(1, 2**31 - 1).all()


def test_bounds_are_those_that_the_sample_fills(free):
    table = free.table
    speed = (table.wind_speed.to_numpy() - 3) / 22
    low, high = (
        within_bounds(Campaign(), np.c_[speed, np.full((len(speed), 3), edge)]) for edge in (0, 1)
    )
    for name in ("turbulence_intensity", "shear"):
        share = (table[name].to_numpy() - low[name]) / (high[name] - low[name])
        np.testing.assert_allclose(np.sort(share), (np.arange(256) + 0.5) / 256, atol=0.004)


def test_sobol_puts_one_case_in_each_slice_of_wind_speed_and_uses_every_offset(preset):
    cases = conditions_of(preset("wake", count=32))
    assert sorted((cases.wind_speed - 4) // (21 / 32)) == list(range(32))
    assert set(cases.wake_y.value_counts()) <= {10, 11, 12}


def test_grid_is_that_of_gasparis(preset):
    cases = conditions_of(preset("derate"))
    alone = cases.upstream_setpoint == 0
    assert sorted(set(cases.setpoint[alone])) == [0.6, 0.7, 0.8, 0.9, 1]
    assert sorted(set(cases.setpoint[~alone])) == [0.7, 0.8, 0.9, 1]
    assert (cases.waked_wind_speed == cases.wind_speed).equals(alone)
    std = cases.turbulence_intensity * cases.wind_speed
    np.testing.assert_allclose(std, cases.iref * (0.75 * cases.wind_speed + 5.6), rtol=1e-3)


def test_a_grid_needs_no_upstream_turbine(preset):
    assert len(conditions_of(preset("derate", wake=None))) == 11 * 3 * 5


def test_a_larger_plan_begins_with_the_smaller_one(preset, tmp_path):
    small, large = (
        write_plan("wake", preset("wake", count=count), tmp_path / str(count)) for count in (5, 40)
    )
    pd.testing.assert_frame_equal(small, large[:5])


@pytest.mark.parametrize(
    ("name", "first", "second", "rows"),
    [
        ("wake", "count=5", "count=9", 9),
        ("free", "seeds=1", "seeds=2", 512),
        (
            "derate",
            "grid={wind_speed: [8], iref: [0.1]}",
            "grid={wind_speed: [6, 8], iref: [0.1]}",
            72,
        ),
    ],
)
def test_extending_keeps_the_earlier_lines(name, first, second, rows, tmp_path, campaign_command):
    campaign_command("plan", name, "-o", "out", "--set", first)
    before = (tmp_path / "out/cases.csv").read_text()
    for _ in range(2):
        campaign_command("plan", name, "-o", "out", "--set", second)
    assert (tmp_path / "out/cases.csv").read_text().startswith(before)
    cases = read_cases(tmp_path / "out/cases.csv")
    assert len(cases) == cases.seed.nunique() == rows


def test_extending_keeps_cases_that_were_added_under_other_names(preset, tmp_path):
    cases = write_plan("free", preset("free", count=2), tmp_path)
    extra = pd.DataFrame({"wind_speed": [9.0], "turbulence_intensity": 0.1, "shear": 0.1})
    write_table(added_cases(cases, extra, "extra"), tmp_path / "cases.csv")
    cases = write_plan("free", preset("free", count=3), tmp_path)
    assert list(cases.case) == ["free_000", "free_001", "extra_000", "free_002"]


def test_a_new_case_never_takes_an_earlier_seed():
    first = added_cases(None, pd.DataFrame(index=[0]), "a")
    both = added_cases(first.assign(case="renamed"), pd.DataFrame(index=[0]), "a")
    assert both.case[1] == "a_000"
    assert both.seed.is_unique


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("free --count 3", "1 cases that this plan lacks, free_003 first"),
        ("free --set bounds.iref=0.16", "4 cases that this plan lacks"),
        ("wake", "another campaign than wake"),
        ("fre", "Did you mean 'free'"),
        ("free --set bounds.irf=0.1", "Did you mean 'bounds.iref'"),
        ("free --set bounds.wind_speed=[9,3]", r"\[lowest, highest\]"),
        ("free --set bounds.iref=0.01", "min_turbulence"),
        ("free --set format_version=2", "Upgrade"),
        ("free --count 1000000000", "limit is 200,000"),
        ("derate --set seeds=100000", "limit is 200,000"),
        ("derate --count 4", "is a grid"),
        ("site", "--scada"),
        ("site --set site.wind_speed=[9,3]", "first, last"),
        ("free --scada x.csv", "does not read SCADA"),
    ],
)
def test_a_refused_plan_leaves_the_folder_as_it_was(words, message, tmp_path, campaign_command):
    campaign_command("plan", "free", "-o", "out", "--count", 4)
    before = {path: path.read_bytes() for path in (tmp_path / "out").glob("ca*")}
    with pytest.raises(InputError, match=message):
        campaign_command("plan", *words.split(), "-o", "out")
    assert {path: path.read_bytes() for path in before} == before


def test_overwrite_replaces_the_plan(tmp_path, campaign_command):
    campaign_command("plan", "free", "-o", "out")
    campaign_command("plan", "wake", "-o", "out", "--count", 2, "--overwrite")
    assert list(read_cases(tmp_path / "out/cases.csv").case) == ["wake_000", "wake_001"]


def test_extending_keeps_the_deck_that_the_folder_was_run_with(tmp_path, campaign_command):
    settings = ("--set", "simulation.deck=a.fst", "--set", "ingest.neq=1e7")
    campaign_command("plan", "free", "-o", "out", "--count", 2, *settings)
    campaign_command("plan", "free", "-o", "out", "--count", 4)
    stored = stored_campaign(tmp_path / "out")
    assert (stored.count, stored.simulation.deck) == (4, tmp_path / "a.fst")
    assert stored.ingest.neq == 1e7


def test_a_later_releases_folder_is_refused_whatever_its_keys(tmp_path, campaign_command):
    (tmp_path / "campaign.yaml").write_text("format_version: 2\nmethod: latin\nwaves: {}\n")
    (tmp_path / "cases.csv").write_text("run,speed\n")
    for words in (("run", tmp_path), ("plan", "free", "-o", tmp_path)):
        with pytest.raises(InputError, match=r"campaign\.yaml.*format version 2.*Upgrade"):
            campaign_command(*words)


def test_only_one_command_works_on_a_folder(preset, tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="Another command"):
        write_plan("free", preset("free"), tmp_path)


def test_reads_cases_as_a_spreadsheet_saves_them(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("case;wind_speed;turbulence_intensity;shear\n007;8,5;0,12;0,2\n8;9;0,1;0\n")
    cases = read_cases(path)
    assert (list(cases.case), list(cases.wind_speed)) == (["007", "8"], [8.5, 9])
    assert cases.seed.is_unique


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case,wind_speed,shear\na,8,0.1", "no column 'turbulence_intensity'"),
        (f"{HEADER}\n../a,1,8,0.1,0.1", "cannot name a case's folder"),
        (f"{HEADER}\nAux.1,1,8,0.1,0.1", "cannot name a case's folder"),
        (f"{HEADER}\n${{oc.env:HOME}},1,8,0.1,0.1", "cannot name a case's folder"),
        (f"{HEADER}\na,1,8,0.1,0.1\nA,2,8,0.1,0.1", "the case A twice"),
        (f"{HEADER}\na,1,8,14,0.1", "case a: turbulence_intensity is 14. Give a fraction"),
        (f"{HEADER}\na,1.5,8,0.1,0.1", "whole number"),
        (f"{HEADER}\na,1,8,0.1,0.1\nb,2,,0.1,0.1", "case b: wind_speed is empty"),
        (f"{HEADER}\na,1,calm,0.1,0.1", "wind_speed is calm"),
        (f"{HEADER},setpoint\na,1,8,0.1,0.1,80", "fraction of rated power"),
        (f"{HEADER},wake_y\na,1,8,0.1,0.1,30", "no column 'spacing'"),
    ],
)
def test_refuses_a_bad_table_of_cases(text, message, tmp_path):
    (tmp_path / "cases.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=message):
        read_cases(tmp_path / "cases.csv")
