import numpy as np
import pytest

from windfatigue.models.intervals import Intervals


def covered(rows, predicted):
    return rows.table["load_del"].between(predicted["load_del_lower"], predicted["load_del_upper"])


@pytest.mark.parametrize("family", ["ridge", "polynomial"])
def test_bounds_cover_nine_tenths_wherever_the_row_lies(turbine, fit_surrogate, family):
    new = turbine(20_000, 1)
    inside = covered(new, fit_surrogate(turbine(4000), family).predict(new))
    assert inside.mean() == pytest.approx(0.9, abs=0.015)
    assert inside.groupby(new.table["wind"] // 3).mean().min() > 0.82
    assert inside.groupby(new.table["gust"] // 0.05).mean().min() > 0.82


def test_bounds_are_near_the_true_quantiles(turbine, fit_surrogate):
    new = turbine(2000, 1)
    predicted = fit_surrogate(turbine(4000), "polynomial").predict(new)
    width = np.log(predicted["load_del_upper"] / predicted["load_del_lower"])
    assert np.median(np.abs(width / (2 * 1.645 * new.table["gust"]) - 1)) < 0.1


def test_few_rows_still_cover_nine_tenths_on_average(turbine, fit_surrogate):
    new = turbine(1000, 99)
    shares = [
        covered(new, fit_surrogate(turbine(60, seed)).predict(new)).mean() for seed in range(40)
    ]
    assert 0.88 < np.mean(shares) < 0.94


def test_a_familys_own_spread_shapes_the_bounds():
    random = np.random.default_rng(0)
    spread = np.exp(random.normal(size=(5000, 1)))
    predictors = np.zeros((5000, 1))
    intervals = Intervals.fit(predictors, spread * random.normal(size=(5000, 1)), spread)
    upper = intervals.factors[1] * intervals.size(predictors, spread)
    np.testing.assert_allclose(upper, 1.645 * spread, rtol=0.05)
