"""Models of simulations on SCADA: standstill, wakes, other turbines and a site's mapping."""

import io
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue.fleet.assessment import assess
from windfatigue.fleet.design import Design
from windfatigue.fleet.reading import open_scada
from windfatigue.prediction.model import Model
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model
from windfatigue.workspace import Workspace

CASES = Path(__file__).parents[1] / "cases"
STOPPED = CASES / "stopped-turbine-ranks-first/scada.csv"
TOWER = "TwrBsMyt_del"
LIFE = ("--design-del", f"{TOWER}=9000", "--design-life", 20)
QUICK = (f"data.targets=[{TOWER}]", "model.folds=2")


@pytest.fixture(scope="module")
def home(new_workspace, train, cli):
    """`hybrid` is the default. `mean_hybrid` has the paper's inputs and runs, for `site2`."""
    root = new_workspace().root
    train("data=hybrid", *QUICK, cwd=root)
    columns = ("Anemometer 2=wind_speed_mean", "WindSpeed=ignore")
    keys = [*(f"reading.columns.{each}" for each in columns), "reading.time_zone=Europe/Paris"]
    words = [word for key in keys for word in ("--set", key)]
    cli("ingest", CASES / "site-mapping-lost/scada.csv", "--name", "site2", *words, cwd=root)
    mean = ("data.name=mean", "data.inputs=[wind_speed_mean]", "model=ridge")
    train("data=free", "data.site=site2", "features=conditions", *mean, *QUICK, cwd=root)
    return root


@pytest.fixture
def damage(home, monkeypatch):
    monkeypatch.chdir(home)

    def call(*arguments, **options):
        with warnings.catch_warnings(action="ignore"):
            return windfatigue.damage(*arguments, **options).set_index("turbine")

    return call


def test_the_default_ranks_the_waked_turbines_first(damage):
    table = damage("hybrid", "scada", end="2014-02-15")
    assert table.loc[["T02", "T03"], "damage"].min() > table.loc[["T01", "T05"], "damage"].max()
    assert not table["other_turbine"].any() and "Wakes" not in str(table.attrs["notes"])


def test_the_default_has_learnt_idling_and_stops(home, cli, tmp_path):
    powers = {"power_mean": [900, -4, 400, np.nan], "power_min": [300, -5, -5, np.nan]}
    rows = pd.DataFrame({"wind_speed_mean": 7, "wind_speed_std": 0.8} | powers)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    answer = cli("predict", "hybrid", tmp_path / "rows.csv", cwd=home)
    running, idle, stopping, unknown = pd.read_csv(io.StringIO(answer.out))[TOWER]
    assert 2 * idle < running == unknown < stopping


def test_the_default_takes_the_rows_shear_or_else_a_usual_one(home, monkeypatch):
    monkeypatch.chdir(home)
    rows = pd.DataFrame({"wind_speed_mean": 5, "wind_speed_std": 0.8, "shear": [0.14, np.nan, 1]})
    model = windfatigue.load_model("hybrid")
    usual, missing, steep = model.predict(rows)[TOWER]
    assert missing == pytest.approx(usual) != steep
    assert model.predict(rows[:1].drop(columns="shear"))[TOWER].item() == pytest.approx(usual)


@pytest.mark.parametrize("name", ["hybrid", "mean_hybrid"])
@pytest.mark.parametrize("fault", ["none", "standby", "no wind", "no power"])
def test_a_standing_turbine_is_not_charged_production(damage, tmp_path, name, fault):
    rows = pd.read_csv(STOPPED)
    standing = rows["turbine"] == "T04"
    if fault == "standby":
        rows.loc[standing, "power_mean"] += 6
    elif fault != "none":
        column = "wind_speed_mean" if fault == "no wind" else "power_mean"
        rows.loc[standing & (rows.index % 10 > 0), column] = np.nan
    rows.to_csv(tmp_path / "scada.csv", index=False)
    table = damage(name, tmp_path / "scada.csv")
    assert table["idle_share"].to_dict() == {"T01": 0, "T02": 0, "T03": 0, "T04": 1}
    assert table.loc["T04", "rank"] == 4 and table.loc["T04", "relative_damage"] < 0.01
    assert any("stood idle" in note and "T04" in note for note in table.attrs["notes"])
    assert (table.loc["T04", "damage"] == 0) == (name == "mean_hybrid")


def test_a_standing_turbine_does_not_fill_the_gaps_of_a_running_one(damage, tmp_path):
    rows = pd.read_csv(STOPPED).query("turbine in ('T01', 'T04')")
    rows.to_csv(tmp_path / "whole.csv", index=False)
    rows.loc[(rows["turbine"] == "T01") & (rows.index % 2 == 0), "wind_speed_std"] = np.nan
    rows.to_csv(tmp_path / "holed.csv", index=False)
    whole, holed = (damage("hybrid", tmp_path / f"{n}.csv").loc["T01"] for n in ("whole", "holed"))
    assert holed["damage"] == pytest.approx(whole["damage"], rel=0.2)


def test_a_ranking_from_mean_wind_says_first_that_wakes_reverse_it(home, cli, tmp_path):
    answer = cli("damage", "mean_hybrid", STOPPED, "-o", tmp_path, cwd=home)
    assert answer.err.split("Warning: ")[1].startswith("Wakes reverse")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Wakes reverse") < page.index("has the most damage") < page.index("<table")
    assert "e+" not in answer.out and answer.out.split()[3] == "equivalent_del"


def test_scada_without_power_or_turbulence_is_told_what_to_do(home, cli, damage, tmp_path):
    pd.read_csv(STOPPED).drop(columns="power_mean").to_csv(tmp_path / "a.csv", index=False)
    table = damage("hybrid", tmp_path / "a.csv", design={"dels": {TOWER: 9e3}, "life_years": 20})
    notes = str(table.attrs["notes"])
    assert table["idle_share"].isna().all() and "Export the power" in notes
    assert "could not be confirmed" in notes
    pd.read_csv(STOPPED).drop(columns="wind_speed_std").to_csv(tmp_path / "b.csv", index=False)
    assert "mean_hybrid" in cli("damage", "hybrid", tmp_path / "b.csv", code=2, cwd=home).err


def test_another_turbine_gets_no_life(home, cli, tmp_path):
    scada = CASES / "other-turbine-gets-life/scada.csv"
    answer = cli("damage", "hybrid", scada, *LIFE, "-o", tmp_path, cwd=home)
    table = pd.read_csv(tmp_path / "damage.csv")
    assert table["other_turbine"].all() and table.filter(regex="life|remaining").isna().all().all()
    assert "another turbine than T01, T02, T03" in answer.err


def test_a_model_of_the_first_release_knows_its_turbine_by_name(home):
    (predictor,) = open_model(Store.open(Workspace(home)), "hybrid").predictors.values()
    source = predictor.preparation.source.replace(turbine=None)
    old = replace(predictor, preparation=predictor.preparation.replace(source=source))
    assert old.reference == predictor.reference and old.reference.turbine.rated_power == 5000


@pytest.mark.filterwarnings("ignore::windfatigue.InputWarning")
def test_a_namesake_of_another_size_is_not_the_models_own(model, tmp_path):
    rows = pd.read_csv(CASES / "own-by-name-collision/scada.csv")
    rows.assign(power_std=rows["power_mean"] / 5).to_csv(tmp_path / "scada.csv", index=False)
    alone = Model({"scada.T01@1": model.by_turbine["T01"]}, routes=False)
    design = Design(dels={"tower_fore_aft_del": 9000}, life_years=20)
    for each, basis in ((alone, "borrowed"), (model, "fleet")):
        with open_scada(each, [tmp_path / "scada.csv"]) as farm:
            table = assess(each, farm, design).table
        assert set(table["basis"]) == {basis} and table["remaining_years"].isna().all()


@pytest.mark.parametrize("name", ["hybrid", "mean_hybrid"])
def test_a_datasets_mapping_is_kept_by_name_by_folder_and_for_its_files(damage, tmp_path, name):
    original = CASES / "site-mapping-lost/scada.csv"
    rows = pd.read_csv(original).drop(columns="WindSpeed")
    rows.rename(columns={"Anemometer 2": "wind_speed_mean"}).to_csv(tmp_path / "a.csv", index=False)
    # The first day is an hour shorter in UTC if the stamps are read in the dataset's zone.
    day = {"end": "2024-01-13"}
    right = damage(name, tmp_path / "a.csv", reading={"time_zone": "Europe/Paris"}, **day)
    given = ["site2", "data/site2", shutil.copy(original, tmp_path / "copy.csv")]
    if name == "mean_hybrid":  # a later export of the model's own site
        pd.read_csv(original)[:-1].to_csv(tmp_path / "later.csv", index=False)
        given.append(tmp_path / "later.csv")
    for each in given:
        table = damage(name, each, **day)
        pd.testing.assert_frame_equal(table[["damage", "days"]], right[["damage", "days"]])
    with pytest.raises(windfatigue.InputError, match="Did you mean 'site2'"):
        damage(name, "site3")


def test_seconds_are_reduced_for_damage_and_predictions_alike(home, cli, cases, tmp_path):
    seconds = cases / "one-hertz/T01.csv"
    cli("predict", "hybrid", seconds, "-o", tmp_path / "out.csv", cwd=home)
    assert (
        "merged into statistics of 600 s"
        in cli("damage", "hybrid", seconds, "-o", tmp_path / "fleet", cwd=home).err
    )
    assert pd.read_csv(tmp_path / "out.csv")[TOWER].notna().tolist() == [True] * 3


def test_a_status_log_gives_the_idle_share_of_scada_without_power(damage, cases, tmp_path):
    folder = shutil.copytree(cases / "status-log-whole-minutes/export", tmp_path / "export")
    scada = folder / "T01_scada.csv"
    pd.read_csv(scada).drop(columns="power_mean").to_csv(scada, index=False)
    assert damage("hybrid", folder).loc["T01", "idle_share"] == pytest.approx(7 / 60)
