import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as reference

from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.metrics import overall

LOAD = "TwrBsMyt_del"


def scored(rows, predicted, target=LOAD):
    frame = {
        target: predicted,
        f"{target}_lower": 0.95 * predicted,
        f"{target}_upper": 1.05 * predicted,
    }
    frame[f"{target}_damage"] = 600 * predicted**4
    targets = {target: rows.schema.columns[target]}
    return kind_of(rows.schema).evaluate(rows, pd.DataFrame(frame), targets)[target]


def test_metrics_agree_with_scikit_learn_and_their_definitions(free):
    true = free.table[LOAD].to_numpy()
    predicted = true * np.random.default_rng(0).normal(1.02, 0.05, len(true))
    found, rmse = scored(free, predicted), reference.root_mean_squared_error(true, predicted)
    expected = {
        "r2": reference.r2_score(true, predicted),
        "mae": reference.mean_absolute_error(true, predicted),
        "mape": reference.mean_absolute_percentage_error(true, predicted),
        "rmse": rmse,
        "nrmse_mean": rmse / true.mean(),
        "nrmse_std": rmse / true.std(),
        "coverage": np.mean(np.abs(true / predicted - 1) <= 0.05),
        "damage_error": np.sum(predicted**4) / np.sum(true**4) - 1,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_interval_of_a_mean_is_the_one_that_theory_gives(free):
    errors = np.random.default_rng(1).exponential(100, len(free))
    found = scored(free, free.table[LOAD].to_numpy() + errors)
    width = 2 * 1.645 * errors.std() / np.sqrt(len(free))
    assert found["mae_upper"] - found["mae_lower"] == pytest.approx(width, rel=0.1)


def test_what_is_undefined_is_none_and_not_a_number(free):
    rows = free.with_columns({"GenPwr_mean": 0.0}, {})
    found = scored(rows, np.ones(len(rows)), "GenPwr_mean")
    assert [found[name] for name in ("r2", "mape", "nrmse_mean", "r2_lower")] == [None] * 4
    assert found["mae"] == 1
    assert "damage_error" not in found


def test_damage_errors_of_opposite_sign_do_not_cancel_in_the_mean():
    means = overall(
        {"a": {"r2": 1.0, "damage_error": 0.2}, "b": {"r2": None, "damage_error": -0.2}}
    )
    assert means == {"r2": 1.0, "abs_damage_error": 0.2}


@pytest.mark.parametrize("count", range(1, 12))
def test_an_interval_holds_its_estimate_and_needs_five_conditions(free, count):
    rows = free.take(np.repeat(np.arange(count), 3))
    noise = np.random.default_rng(count).normal(1, 0.03, (2, len(rows)))
    true, predicted = rows.table[LOAD].to_numpy() * noise
    found = scored(rows.with_columns({LOAD: true}, {}), predicted)
    for name in ("r2", "mae", "damage_error"):
        lower, upper = found[f"{name}_lower"], found[f"{name}_upper"]
        assert lower is upper is None if count < 5 else lower <= found[name] <= upper


def test_the_damage_interval_holds_where_few_rows_carry_the_sum(free):
    held = []
    for seed in range(100):
        random = np.random.default_rng(seed)
        predicted, scatter = random.lognormal(0, [[0.6], [0.1]], (2, 30))
        rows = free.take(np.arange(30)).with_columns({LOAD: predicted * scatter}, {})
        found = scored(rows, predicted * np.exp(4 * 0.1**2 / 2))
        held.append(found["damage_error_lower"] <= 0 <= found["damage_error_upper"])
    assert np.mean(held) >= 0.85
