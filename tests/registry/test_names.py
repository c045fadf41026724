import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mlflow.utils.validation import _validate_metric_name, _validate_model_name

import windfatigue
from windfatigue.registry.card import markdown_text
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import key_name, model_name

ODD = ["<script>", "=1+1", "../x", "${oc.env:HOME}", "a/b", "a:b", "a_b", "A_B", "a b/é", "007"]


@given(st.lists(st.text(max_size=120) | st.sampled_from(ODD), unique=True))
def test_any_texts_get_distinct_names_that_mlflow_accepts(texts):
    for text in texts:
        _validate_model_name(model_name("farm", text))
        _validate_metric_name(f"r2/{key_name(text)}")
    assert len({model_name("farm", text) for text in texts}) == len(texts)
    assert len(set(map(key_name, texts))) == len(texts)


def test_the_names_of_stored_models_do_not_change():
    assert [model_name("farm", text) for text in ("T03", "WTG 1.10", "../x")] == [
        "farm.T03",
        "farm.WTG 1.10",
        "farm.x-d6b96a",
    ]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("<script>&", "&lt;script&gt;&amp;"),
        ("![a](b)", r"!\[a\](b)"),
        ("# 1. _a_b_", r"\# 1\. \_a_b\_"),
    ],
)
def test_text_is_not_read_as_markdown(text, shown):
    assert markdown_text(text) == shown


def test_odd_turbines_are_trained_found_described_and_reproduced(workspace, loads, train, cli):
    turbines = ["<script>", "${oc.env:HOME}", "../x"]
    parts = [loads(120, seed).assign(turbine=name) for seed, name in enumerate(turbines)]
    pd.concat(parts).to_csv("farm.csv", index=False)
    words = ["data=table", "data.path=farm.csv", "data.inputs=[wind,turbulence]"]
    words += ["data.targets=[moment]", "model=ridge", f"data.turbines=[{','.join(turbines)}]"]
    runs = train(*words, "sweep=optuna", "sweep.trials=1", "sweep.tune=../x")
    listed = json.loads(cli("models", "--json").out)
    assert sorted(model["turbine"] for model in listed) == sorted(turbines)
    for turbine in turbines:
        expected = [f"{model_name('table', turbine)}@1"]
        assert windfatigue.load_model(f"table.{turbine}").versions == expected
    descriptions = [v.description for v in Store.open().client.search_model_versions()]
    assert all("<script>" not in text and "&lt;script&gt;" in text for text in descriptions)
    (run,) = (run for run in runs if run["model"] == model_name("table", turbines[1]))
    assert "Reproduced" in cli("reproduce", run["run_id"]).out


def test_a_model_of_another_turbine_is_never_added_to(table, cli):
    tags = {"dataset": "table", "turbine": "DEFAULT"}
    Store.open().client.create_registered_model("table.default", tags)
    assert "not of turbine 'default'" in cli("train", *table, "model=ridge", code=2).err
