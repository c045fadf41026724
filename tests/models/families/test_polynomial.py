import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import PolynomialFeatures, scale

from windfatigue.errors import InputError
from windfatigue.models.families.polynomial import MOST_CELLS, Polynomial


def test_without_a_penalty_it_is_least_squares_on_all_products(turbine, fit_surrogate):
    rows = turbine(300)
    surrogate = fit_surrogate(
        rows, "polynomial", degree=3, alpha=0, clip=False, target_transform="none"
    )
    terms = PolynomialFeatures(3).fit_transform(scale(rows.table.iloc[:, :3]))
    expected = LinearRegression().fit(terms, rows.table["load_del"]).predict(terms)
    np.testing.assert_allclose(surrogate.predict(rows)["load_del"], expected, rtol=1e-6)


def test_predictions_are_held_to_the_training_range(as_dataset, fit_surrogate):
    x = np.linspace(0, 1, 50)
    surrogate = fit_surrogate(as_dataset(x=x, y=x**3), "polynomial")
    np.testing.assert_allclose(
        surrogate.predict(as_dataset(x=[0.5, 9]))["y"], [0.125, 1], atol=1e-3
    )


def test_too_many_terms_are_refused(as_dataset, fit_surrogate):
    rows = as_dataset(**{f"x{i}": np.arange(20.0) for i in range(21)})
    with pytest.raises(InputError, match="degree 4 in 20 features has 10,626 terms"):
        fit_surrogate(rows, "polynomial", degree=4)


def test_too_many_rows_for_the_terms_are_refused():
    settings, terms = Polynomial.Settings(degree=3), 286
    Polynomial.check(settings, MOST_CELLS // terms, 10)
    with pytest.raises(InputError, match="the limit is 285"):
        Polynomial.check(settings, MOST_CELLS // terms + 1, 10)
