"""`windfatigue study`, against a real MLflow store."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.studies.variants import MOST_VARIANTS, Study, compose_variants

QUICK = ["model=ridge", "model.folds=2"]
ONE_LOAD = "data.targets=[TwrBsMyt_del]"
SIMULATIONS = ["data=free", "features=conditions", ONE_LOAD, *QUICK]
FARM = ["data=scada", "data.path=few.parquet", "data.targets=[tower_fore_aft_del]", *QUICK]


@pytest.fixture(scope="module")
def home(new_workspace, sample):
    workspace = new_workspace()
    scada = pd.read_parquet(sample / "scada" / "scada.parquet")
    few = scada[scada["turbine"].isin(["T01", "T04", "T06"])].sort_values(["turbine", "timestamp"])
    few.iloc[::11].to_parquet(workspace.root / "few.parquet")
    return workspace


@pytest.fixture(scope="module")
def study(home, cli):
    """Runs a study, first writing its file if keys are given, and returns the command's answer."""

    def run(name, *words, code=0, **keys):
        if keys:
            text = yaml.safe_dump({"question": "Which?", **keys}, sort_keys=False)
            (home.conf / "study" / f"{name}.yaml").write_text(text, encoding="utf-8")
        return cli("study", name, *words, code=code, cwd=home.root)

    return run


@pytest.fixture(scope="module")
def mixed(study):
    """A user's own study, in which one variant cannot be planned and another cannot be fitted."""
    variants = {
        "unplanned": ["features.columns=[gust]"],
        "<script>few</script>": ["data.size=12"],
        "all": [],
        "unfitted": ["data.size=3"],
    }
    words = ["--json", "result=runs.json", "seed=7", "-o", "pages/mine.html"]
    answer = study("mine", *words, code=2, base=SIMULATIONS, variants=variants, axis="rows")
    return json.loads(answer.out), answer.err


def test_failed_variants_are_named_and_the_others_compared(home, mixed):
    summary, said = mixed
    failed = [(each["variant"], each["turbine"]) for each in summary["failed"]]
    assert failed == [("unplanned", None), ("unfitted", "nrel5mw")]
    assert "gust" in said and "at least 10" in said
    assert list(summary["analyses"]["comparison"]) == ["<script>few</script>", "all"]
    assert "“unplanned” gave no result" in summary["notes"][0]
    results = json.loads((home.root / "runs.json").read_text())
    assert [run["version"] for run in results["runs"]] == [None, None]
    assert len(results["failed"]) == 2
    compared = summary["analyses"]["comparison"]["all"]["r2"]["value"]
    assert compared == pytest.approx(results["runs"][1]["metrics"]["TwrBsMyt_del"]["r2"])


def test_the_page_is_self_contained_and_starts_with_the_finding(home, mixed):
    page = (home.root / "pages" / "mine.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;few" in page
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}
    assert page.index("by more than chance") < page.index("<table")
    assert "Simulated data" in page and "Error by wind speed" in page and "gust" in page


def test_runs_are_nested_under_one_that_holds_the_page_and_register_nothing(home, mixed):
    summary, store = mixed[0], Store.open(home)
    child = store.client.get_run(summary["variants"]["all"]["runs"]["nrel5mw"]).data
    assert child.tags["mlflow.parentRunId"] == summary["run_id"]
    assert (child.tags["variant"], child.params["seed"]) == ("all", "7")
    with Run.find(store, summary["run_id"]).downloaded("report.html") as path:
        assert path.read_text("utf-8") == (home.root / summary["path"]).read_text("utf-8")
    assert not store.client.search_registered_models()


@pytest.fixture(scope="module")
def on_a_farm(study):
    answer = study(
        "farm",
        "--json",
        base=[*FARM, "features=wind_nacelle"],
        max_turbines=2,
        variants={"unfiltered": [], "strict": ["filter=transient"]},
        analyses=["filtering", "importance", "damage", "errors"],
    )
    return json.loads(answer.out)


def test_a_study_takes_evenly_spaced_turbines_and_says_so(on_a_farm):
    assert on_a_farm["turbines"] == ["T01", "T06"]
    page = Path(on_a_farm["path"]).read_text(encoding="utf-8")
    assert "1 more turbine with loads was left out" in page and "Error by nacelle position" in page


def test_filters_are_compared_on_the_rows_that_the_strictest_keeps(on_a_farm):
    loose, strict = on_a_farm["analyses"]["filtering"].values()
    assert on_a_farm["test_rows"] == strict["test_rows"] < loose["test_rows"]
    assert loose["r2"]["widest"] == loose["r2"]["own"] != loose["r2"]["common"]
    assert strict["r2"]["widest"]["value"] < strict["r2"]["own"]["value"]
    assert loose["damage_left_out"] == {"tower_fore_aft_del": 0}
    assert 0 < strict["damage_left_out"]["tower_fore_aft_del"] < 0.2
    assert on_a_farm["findings"][0].startswith("A score depends on its test rows")


def test_both_rankings_put_wind_speed_before_shear(study):
    base = [*SIMULATIONS, "model=xgboost", "model.n_estimators=20", "data.targets=[GenPwr_mean]"]
    answer = study("ranks", "--json", base=base, variants={"a": []}, analyses=["importance"])
    rankings = json.loads(answer.out)["analyses"]["importance"]
    assert list(rankings) == ["random_forest", "tree_shap"]
    for shares in (ranking["GenPwr_mean"] for ranking in rankings.values()):
        assert sum(shares.values()) == pytest.approx(1)
        assert shares["wind_speed"] > 0.5 > shares["shear"]


def test_a_borrowed_model_misses_the_higher_tower_loads_of_t06(study):
    answer = study(
        "lent",
        "--json",
        "data.turbines=[T01,T06]",
        base=FARM,
        variants={"own": []},
        as_is="own",
        analyses=["comparison", "generalisation"],
    )
    summary = json.loads(answer.out)
    assert summary["turbines"] == ["T06"]
    borrowed = summary["analyses"]["comparison"]["as is"]["targets"]["tower_fore_aft_del"]
    assert borrowed["rmse_change"]["value"] > 0 > borrowed["damage_error"]["upper"]
    moved = summary["analyses"]["generalisation"]["T01"]["T06"]["tower_fore_aft_del"]
    assert moved["damage_error"]["value"] == pytest.approx(borrowed["damage_error"]["value"])
    assert "T01's model “as is”" in summary["findings"][0]


def test_derating_costs_energy_and_a_poor_surrogate_is_called_so(study):
    targets = "data.targets=[GenPwr_mean,TwrBsMxt_del]"
    said = " ".join(study("derating", *QUICK, targets).out.split())
    assert "own set-point from 1 to 0.7 changes this turbine's energy by −" in said
    assert "upstream set-point from 1 to 0.7 changes the two turbines' energy by −" in said
    assert "Do not rely on the changes in GenPwr_mean" in said


def test_a_short_window_is_worse_and_the_verdict_is_on_the_loads_alone(study):
    answer = study(
        "short",
        "--json",
        base=["data=free", "data.targets=[GenPwr_mean,TwrBsMyt_del]", "data.size=60", *QUICK],
        variants={"whole": [], "30 s": ["data.window=30"]},
        analyses=["comparison"],
        axis="window",
    )
    found = json.loads(answer.out)["analyses"]["comparison"]["30 s"]
    assert found["rmse_change"]["lower"] > 0
    assert found["rmse_change"] == found["targets"]["TwrBsMyt_del"]["rmse_change"]
    assert found["rmse_change"] != found["targets"]["GenPwr_mean"]["rmse_change"]


def test_the_shipped_studies_are_listed_and_their_variants_compose(workspace, cli):
    names = [each["name"] for each in json.loads(cli("study", "--json").out)]
    assert len(names) == 10
    assert "neighbour_loads" in cli("study").out
    for name in names:  # Hydra is slow, so only the last of each
        shipped = Study.named(workspace, name)
        last = shipped.replace(variants=dict([list(shipped.variants.items())[-1]]))
        assert compose_variants(workspace, last, [])[0].config.data.name in (
            "scada",
            "derate",
            "free",
        )
    sets = {words[0] for words in Study.named(workspace, "importance").variants.values()}
    assert sets <= {f"features={name}" for name in workspace.options("features")}


def test_the_user_beats_the_base_and_a_variant_beats_the_user_with_a_warning(home):
    keys = {"question": "?", "base": ["data=scada"], "variants": {"a": "seed=1", "b": None}}
    with pytest.warns(UserWarning, match="varies seed"):
        variants = compose_variants(home, Study.parse(keys), ["data=free", "seed=5"])
    assert [(v.config.data.name, v.config.seed) for v in variants] == [("free", 1), ("free", 5)]


@pytest.mark.parametrize(
    ("keys", "words", "message"),
    [
        ({"variant": {}}, [], "Did you mean 'variants'"),
        ({"variants": ["seed=1"]}, [], "give each a name"),
        ({"variants": {"a": {"seed": 1}}}, [], "must be a list of overrides"),
        ({"variants": {False: []}}, [], "Put it in quotes"),
        ({"variants": dict.fromkeys(map(str, range(MOST_VARIANTS + 1)))}, [], "at most 50"),
        ({"baseline": "b"}, [], "'b' is no variant"),
        ({"analyses": ["damages"]}, [], "Did you mean 'damage'"),
        ({"variants": {"a": [], "b": ["sed=1"]}}, [], "The variant 'b': Unknown key 'sed'"),
        ({}, ["filter=normall"], "Error: There is no filter named"),
        ({}, ["data.targets=[nothing]"], "'nothing' of free does not exist"),
        ({"variants": {"a": [], "b": ["data.targets=[RootMyb1_del]"]}}, [], "different targets"),
        ({"as_is": "a"}, [], "needs two turbines"),
        ({"axis": "window"}, [], "use none"),
        ({"analyses": ["derating"]}, [], "Use split=kfold"),
        ({"analyses": ["damage"]}, ["data.targets=[GenPwr_mean]"], "needs a target that is a DEL"),
        ({}, ["-o", "few.parquet"], "cannot name a page"),
    ],
)
def test_bad_input_is_explained_before_any_fit(study, keys, words, message):
    keys = {"base": SIMULATIONS, "variants": {"a": []}, **keys}
    said = study("bad", *words, code=2, **keys).err
    assert message in said and "Training" not in said


def test_a_misspelt_study_names_the_nearest(study):
    assert "Did you mean 'generalisation'" in study("generalization", code=2).err
