"""The hybrid preset, `campaign validate` and `campaign next`, through the command line."""

import io
import json

import pandas as pd
import pytest

from windfatigue.campaigns.cases import read_cases
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.proposal import MOST_CANDIDATES, _as_cases, _with_others
from windfatigue.cli.commands.campaign import MOST_NEXT_CASES
from windfatigue.datasets.storage import read_dataset
from windfatigue.fleet.assessment import assess
from windfatigue.fleet.reading import open_scada
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model
from windfatigue.training.composition import compose

QUICK = ["model.folds=2", "model.max_steps=10", "model.max_iterations=5"]
TARGETS = "data.targets=[GenPwr_mean,TowerTopAccel_mean,TwrBsMyt_del]"


@pytest.fixture(scope="module")
def home(new_workspace, train):
    workspace = new_workspace()
    (run,) = train("experiment=haghi_hybrid", TARGETS, *QUICK, cwd=workspace.root)
    assert run["model"] == "hybrid.nrel5mw"
    return workspace


@pytest.fixture(scope="module")
def run(home, cli):
    return lambda *words, code=0: cli(*words, code=code, cwd=home.root)


@pytest.fixture(scope="module")
def farm(sample):
    return pd.read_parquet(sample / "scada" / "scada.parquet").query("turbine == 'T01'")


def test_only_the_samples_own_hybrid_takes_the_samples_site(home):
    config = compose(home, ["experiment=haghi_hybrid", "data=wake"])
    assert (config.data.name, config.data.site) == ("wake_hybrid", None)
    assert compose(home, ["experiment=haghi_hybrid"]).data.events is None
    assert (config.model.family, config.transfer.method) == ("hetero_gp", "none")


def test_a_fleet_without_gauges_is_ranked_with_the_limits_said(home, sample, tmp_path):
    scada = pd.read_parquet(sample / "scada" / "scada.parquet")
    scada[scada.timestamp < "2014-01-03"].to_parquet(tmp_path / "days.parquet")
    model = open_model(Store.open(home), "hybrid")
    with open_scada(model, [tmp_path / "days.parquet"]) as farm:
        assessment = assess(model, farm)
    assert set(assessment.table.basis) == {"simulations"} and len(assessment.table) == 8
    assert assessment.table.training_days.isna().all()
    assert any("count as normal operation" in note for note in assessment.notes)


def test_predicts_from_scada(run, farm, tmp_path):
    running = farm.query("power_min > 0 and wind_speed_mean > 4")[:2000]
    running[["wind_speed_mean"]].to_csv(tmp_path / "wind.csv", index=False)
    predicted = pd.read_csv(io.StringIO(run("predict", "hybrid", tmp_path / "wind.csv").out))
    assert predicted.GenPwr_mean.mean() == pytest.approx(running.power_mean.mean(), rel=0.1)
    assert (predicted.TwrBsMyt_del_damage > 0).all()


def test_validation_passes_the_same_turbine_and_fails_another(run, home, farm, tmp_path):
    same = json.loads(run("campaign", "validate", "hybrid", "--json").out)
    assert same["findings"][0]["holds"] and same["findings"][1]["holds"]
    assert set(same["kl_scada"]) == {"GenPwr_mean", "TowerTopAccel_mean"}
    assert 0.7 < same["correlations"]["within_bins"]["TwrBsMyt_del"] <= 1
    page = (home.outputs / "validation" / "hybrid.nrel5mw.html").read_text(encoding="utf-8")
    assert page.index(same["verdict"][:10]) < page.index("<img") and "Simulated data" in page

    columns = ["timestamp", "wind_speed_mean", "wind_speed_std", "power_mean"]
    other = farm[columns].assign(power_mean=farm.power_mean.clip(upper=2000))
    other.to_csv(tmp_path / "a&b.csv", index=False)
    answer = run("campaign", "validate", "hybrid", "--scada", tmp_path / "a&b.csv", "-o", tmp_path)
    assert "FAILS  Simulated power" in answer.out and "2.50 times" in answer.out
    assert "FAILS  The model is of another turbine" in answer.out
    assert "FAILS  The model's distribution of GenPwr_mean" in answer.out
    page = (tmp_path / "hybrid.nrel5mw.html").read_text(encoding="utf-8")
    assert "a&amp;b.csv" in page and "rotor_speed_mean is not compared" in page


def test_next_follows_the_climate_with_unused_names_and_seeds(run, free):
    speeds = []
    for mean in (4, 14):
        answer = run("campaign", "next", "hybrid", "--count", 6, "--mean-wind-speed", mean)
        cases = pd.read_csv(io.StringIO(answer.out))
        assert (
            len(cases) == cases.seed.nunique() == 6 and not cases.seed.isin(free.table.seed).any()
        )
        speeds.append(cases.wind_speed.mean())
    assert speeds[0] + 4 < speeds[1]


def test_next_extends_a_campaign_that_run_takes(run, deck, tmp_path):
    folder = tmp_path / "more"
    run("campaign", "plan", "free", "-o", folder, "--count", 2)
    before = read_cases(folder / "cases.csv")
    assert "wind of scada" in run("campaign", "next", "hybrid", "--count", 2, "-o", folder).err
    after = read_cases(folder / "cases.csv")
    pd.testing.assert_frame_equal(after[:2], before)
    assert list(after.case[2:]) == ["next_000", "next_001"]
    assert len(run("campaign", "run", folder, "--deck", deck, "--write-only").out.split("\n")) == 5


def test_next_keeps_to_a_campaigns_conditions_and_gives_wave_seeds(run, tmp_path):
    run("campaign", "plan", "offshore", "-o", tmp_path, "--count", 2)
    run("campaign", "next", "hybrid", "--count", 4, "--iref", 0.1, "-o", tmp_path)
    cases = pd.read_csv(tmp_path / "cases.csv")
    assert cases.wave_seed.dtype == "int64" and cases.wave_seed.nunique() == 6
    assert cases.yaw.between(-20, 20).all() and cases.shear.between(0, 0.25).all()
    assert (cases.wave_period - 3.2 * cases.wave_height**0.5).between(1.5, 5.5).all()


def test_next_refuses_a_campaign_with_too_many_cases_to_run(run, tmp_path):
    run("campaign", "plan", "free", "-o", tmp_path, "--count", MOST_CANDIDATES + 1)
    answer = run("campaign", "next", "hybrid", "--iref", 0.1, "-o", tmp_path, code=2)
    assert "Run them first" in answer.err


def test_a_proposed_wake_has_the_thrust_of_the_campaigns_turbine_or_none():
    chosen = pd.DataFrame({"wind_speed": [8.0], "turbulence_intensity": 0.1, "spacing": 5})
    known = pd.DataFrame({"case": ["a"], "seed": 1})
    campaign = Campaign.parse({"turbine": {"thrust_coefficient": 0.6}})
    assert _as_cases(chosen, known, None, campaign).upstream_ct.item() == 0.6
    assert "upstream_ct" not in _as_cases(chosen, known, None, None)


def test_a_proposed_sea_is_one_that_goes_with_its_wind(sample):
    runs = read_dataset(sample / "offshore", "").table[["wind_speed", "wave_height"]]
    wind = pd.DataFrame({"wind_speed": [5.0] * 50 + [23.0] * 50})
    waves = _with_others(wind, runs, list(runs))["wave_height"]
    assert waves[:50].max() < 2 < 2.3 < waves[50:].min() and waves.nunique() > 10


def test_next_takes_from_a_pool_only_what_is_not_run(run, free, tmp_path):
    pool = free.table[["case", "wind_speed", "turbulence_intensity", "shear"]][:20].copy()
    pool["case"] = [*pool.case[:17], "a", "b", "c"]
    pool.to_csv(tmp_path / "pool.csv", index=False)
    words = ["campaign", "next", "hybrid", "--iref", 0.16, "--pool", tmp_path / "pool.csv"]
    answer = json.loads(run(*words, "--count", 3, "--json").out)
    assert sorted(case["case"] for case in answer["cases"]) == ["a", "b", "c"]
    assert 0 < answer["dels"][0]["uncertainty_after"] < answer["dels"][0]["uncertainty"]
    assert "has 3 cases" in run(*words, "--count", 4, code=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["next", "hybrid", "--iref", 14], "iref cannot be 14"),
        (["next", "hybrid", "--iref", 0.1, "--scada", "scada"], "gives the climate"),
        (["next", "hybrid", "--count", MOST_NEXT_CASES + 1], "--count"),
        (["next", "hybrid", "-o", "cases.txt"], "no format"),
        (["validate", "hybrid", "-o", "scada.csv"], "cannot name a page"),
        (["validate", "hybrid", "--scada", "nowhere.csv"], "does not exist"),
    ],
)
def test_refuses_bad_options(run, words, message):
    assert message in run("campaign", *words, code=2).err
