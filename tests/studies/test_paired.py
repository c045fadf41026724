"""The comparison's arithmetic and wording, on predictions whose errors are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema
from windfatigue.errors import InputError
from windfatigue.studies import comparison, damage
from windfatigue.studies.paired import HeldOutRows, PairedPredictions, change, mean
from windfatigue.studies.variants import Study

TARGETS = {"load": Column(unit="kN-m", wohler_exponent=4, equivalent_cycles=600)}


def farm(days=30):
    stamps = pd.date_range("2020-01-01", periods=days * 24, freq="h", tz="UTC")
    table = pd.concat(pd.DataFrame({"turbine": name, "timestamp": stamps}) for name in "AB")
    table.index = table["turbine"] + table["timestamp"].astype(str)
    table["load"] = np.random.default_rng(0).uniform(50, 150, len(table))
    return Dataset("farm", table, Schema(kind="scada", columns=TARGETS))


def noise(rows, seed=1):
    return np.random.default_rng(seed).normal(0, 5, len(rows))


def variant(name, rows, errors, tested=None, turbines="AB"):
    predicted = rows.table["load"] + errors
    predictions = pd.DataFrame({"load": predicted, "load_damage": 1.1 * 600 * predicted**4})
    predictions = predictions.assign(load_lower=predicted - 8, load_upper=predicted + 8)
    predictor = SimpleNamespace(surrogate=SimpleNamespace(facts={"rows": 100}))
    results = []
    for turbine in turbines:
        own = (rows if tested is None else rows.take(tested)).of_turbine(turbine)
        own_predictions = predictions.loc[own.table.index]
        fit = SimpleNamespace(
            tested=own, predictions=own_predictions, predictor=predictor, seconds=1.0
        )
        results.append(SimpleNamespace(turbine=turbine, fit=fit))
    plan = SimpleNamespace(task=SimpleNamespace(targets=TARGETS), dataset=rows)
    return SimpleNamespace(name=name, plan=plan, results=results)


def paired_of(*variants):
    study = Study.parse({"question": "?", "variants": {each.name: [] for each in variants}})
    return PairedPredictions(study, variants)


def test_slightly_smaller_errors_are_found_better_though_the_r2_intervals_overlap():
    rows = farm()
    paired = paired_of(variant("a", rows, noise(rows)), variant("b", rows, 0.97 * noise(rows)))
    found = paired.rmse_change(paired.variants[1])
    assert (found.lower, found.value, found.upper) == pytest.approx([-0.03] * 3)
    assert mean(paired.scores["b"]["r2"]).lower < mean(paired.scores["a"]["r2"]).upper
    assert comparison.analyse(paired).findings[0].startswith("“b” beats “a” by more than chance")


def test_r2_is_the_mean_of_the_turbines_own():
    rows = farm()
    errors = noise(rows) * np.where(rows.table["turbine"] == "A", 1, 3)
    halves = np.split(rows.table["load"].to_numpy(), 2), np.split(errors, 2)
    expected = np.mean([r2_score(true, true + error) for true, error in zip(*halves, strict=True)])
    scores = paired_of(variant("a", rows, errors)).scores["a"]
    assert mean(scores["r2"]).value == pytest.approx(expected)


def test_equal_models_whose_errors_last_all_day_differ_about_one_time_in_ten():
    rows = farm(days=21)
    day = pd.factorize(rows.table["timestamp"].dt.floor("D"))[0]
    sums = HeldOutRows(rows, TARGETS).bootstrap.sums
    signs = []
    for errors in np.random.default_rng(0).normal(0, 5, (400, 2, 21)):
        first, second = (np.sqrt(sums(each[day] ** 2)) for each in errors)
        signs.append(change(first, second).sign)
    assert np.mean(np.abs(signs)) == pytest.approx(0.1, abs=0.05)


def test_dropping_the_hard_test_rows_does_not_make_a_variant_better():
    rows = farm()
    easy = np.abs(noise(rows)) < 3
    paired = paired_of(
        variant("all", rows, noise(rows)), variant("easy", rows, noise(rows), tested=easy)
    )
    assert len(paired.common.rows) == easy.sum()
    assert paired.rmse_change(paired.variants[1]).value == 0
    assert f"{easy.sum():,} rows that all of them tested, of up to 1,440" in paired.caveats[0]
    assert "No variant beats “all”" in comparison.analyse(paired).findings[0]


def test_a_difference_within_chance_is_called_so():
    rows = farm()
    shuffled = np.concatenate([half[::-1] for half in np.split(noise(rows), 2)])
    paired = paired_of(variant("a", rows, noise(rows)), variant("b", rows, 0.999 * shuffled))
    assert "with “b”, which is within chance" in comparison.analyse(paired).findings[0]


def test_too_few_blocks_give_no_verdict():
    rows = farm().take([0, 1, 2, 720, 721, 722])
    paired = paired_of(variant("a", rows, noise(rows)), variant("b", rows, noise(rows) / 2))
    assert "too few" in comparison.analyse(paired).findings[0]


def test_a_turbine_that_one_variant_lacks_is_left_out_for_all_and_named():
    rows = farm()
    paired = paired_of(
        variant("a", rows, noise(rows)), variant("b", rows, noise(rows), turbines="B")
    )
    assert paired.turbines == ["B"]
    assert paired.caveats[0].endswith(": A.")


def test_variants_without_a_common_test_row_are_refused():
    rows = farm()
    even = np.arange(len(rows)) % 2 == 0
    with pytest.raises(InputError, match="same split"):
        paired_of(variant("a", rows, 0, tested=even), variant("b", rows, 0, tested=~even))


def test_damage_is_summed_from_the_expectation_and_from_the_predicted_del():
    rows = farm()
    section = damage.analyse(paired_of(variant("a", rows, -0.1 * rows.table["load"])))
    found = section.numbers["load"]["a"]
    assert found["from_del"]["value"] == pytest.approx(0.9**4 - 1)
    assert found["expected"]["value"] == pytest.approx(1.1 * 0.9**4 - 1)
    assert found["turbines"]["B"]["upper"] == pytest.approx(1.1 * 0.9**4 - 1)
    assert "−27.8%" in section.findings[0] and "more than chance" in section.findings[0]
