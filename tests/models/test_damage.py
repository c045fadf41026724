import numpy as np
import pytest

from windfatigue.models.calibration import DamageCurve


def test_damage_is_the_lognormals_moment_whatever_the_scatter(turbine, fit_surrogate):
    new = turbine(5000, 1)
    predicted = fit_surrogate(turbine(20_000), "polynomial", folds=2).predict(new)[
        "load_del_damage"
    ]
    wind, sigma = new.table["wind"], new.table["gust"]
    expected = 600 * (100 * wind) ** 4 * np.exp((4 * sigma) ** 2 / 2)
    for rows in (sigma < 0.1, sigma > 0.25, wind < 12, wind > 0):
        assert predicted[rows].sum() == pytest.approx(expected[rows].sum(), rel=0.07)


def test_it_undoes_a_model_that_flattens_the_highest_loads():
    actual = np.linspace(1000, 9000, 4000)
    predicted = 5000 * (actual / 5000) ** 0.7
    found = DamageCurve.fit(10, predicted, predicted, actual)(predicted, predicted)
    np.testing.assert_allclose(found[2000:], actual[2000:] ** 10, rtol=0.03)


def scattered(rows, scatter, seed=0):
    """Predicted DELs, their upper bounds and the true ones."""
    random = np.random.default_rng(seed)
    predicted = random.lognormal(0, 0.3, rows)
    upper = predicted * random.uniform(1, 1 + 3 * scatter, rows)
    return np.array([predicted, upper, predicted * random.lognormal(0, scatter, rows)])


def test_it_scales_with_the_unit():
    parts, new = scattered(500, 0.1), np.array([[1.5, 3, 6], [1.8, 3.6, 7.2]])
    small, large = (DamageCurve.fit(12, *unit * parts)(*unit * new) for unit in (1, 1e7))
    np.testing.assert_allclose(large, small * 1e84, rtol=1e-6)


def test_only_an_accurate_model_is_believed_beyond_the_training_rows():
    rough, accurate = scattered(500, 0.1), scattered(500, 0.0001)
    new = np.array([2, 1000]) * rough[2].max()
    assert (DamageCurve.fit(10, *rough)(new, new) <= (1.051 * rough[2].max()) ** 10).all()
    found = DamageCurve.fit(10, *accurate)(new[:1], new[:1])
    np.testing.assert_allclose(found, new[:1] ** 10, rtol=0.01)


def test_a_few_wide_bounds_do_not_carry_the_sum():
    ratios = []
    for seed in range(40):
        fitted, (predicted, upper, actual) = scattered(50, 0.1, seed), scattered(2000, 0.1, 99)
        upper[:20] *= 3
        ratios.append(DamageCurve.fit(10, *fitted)(predicted, upper).sum() / (actual**10).sum())
    assert max(ratios) < 1.5


def test_one_freak_row_is_not_charged_to_the_others():
    predicted, upper, actual = scattered(60, 0.1)
    sound = DamageCurve.fit(10, predicted, upper, actual)(predicted, upper).sum()
    actual[0] = 2 * actual.max()
    assert DamageCurve.fit(10, predicted, upper, actual)(predicted, upper).sum() < 3 * sound


def test_a_load_above_the_ceiling_is_outside_the_domain(as_dataset, fit_surrogate):
    random = np.random.default_rng(0)
    wind = random.uniform(5, 20, 100)
    rows = as_dataset(wind=wind, load_del=wind**3 * random.lognormal(0, 0.05, 100))
    # A straight line through the logarithms overshoots at the top.
    model, new = fit_surrogate(rows, "ridge"), as_dataset(wind=[12, 19.9], load_del=0)
    assert model.domain.contains(new.values(["wind"])).all()
    assert model.predict(new)["in_domain"].tolist() == [True, False]
    assert model.blame(new) == {"a higher load_del than its damage is known for": 1}


def test_no_load_gives_no_damage():
    zeros = np.zeros(20)
    assert not DamageCurve.fit(4, zeros, zeros, zeros)(zeros, zeros).any()
