import numpy as np
import pytest
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.preprocessing import scale


@pytest.mark.parametrize(
    ("alpha", "reference", "tolerance"), [(30, Ridge(30), 1e-9), (None, BayesianRidge(), 0.25)]
)
def test_it_agrees_with_scikit_learn(as_dataset, fit_surrogate, alpha, reference, tolerance):
    random = np.random.default_rng(0)
    table = random.normal(size=(60, 20)) * np.arange(1, 21)
    y = scale(table) @ random.normal(0, 0.2, 20) + random.normal(size=60)
    rows = as_dataset(**{f"x{i}": column for i, column in enumerate(table.T)}, y=y)
    expected = reference.fit(scale(table), y).predict(scale(table))
    found = fit_surrogate(rows, alpha=alpha).predict(rows)["y"]
    np.testing.assert_allclose(found, expected, atol=tolerance)
