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


def test_it_scales_with_the_unit_and_rises_beyond_the_training_rows():
    random = np.random.default_rng(0)
    predicted = random.uniform(1, 2, 500)
    parts = np.array([predicted, 1.2 * predicted, predicted * random.lognormal(0, 0.1, 500)])
    new = np.array([[1.5, 3, 6], [1.8, 3.6, 7.2]])
    small, large = (DamageCurve.fit(12, *unit * parts)(*unit * new) for unit in (1, 1e7))
    np.testing.assert_allclose(large, small * 1e84, rtol=1e-6)
    assert small[2] / small[1] == pytest.approx(2**12)


def test_no_load_gives_no_damage():
    zeros = np.zeros(20)
    assert not DamageCurve.fit(4, zeros, zeros, zeros)(zeros, zeros).any()
