import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def surrogate(turbine, fit_surrogate):
    return fit_surrogate(turbine(3000))


@pytest.mark.parametrize("rows", [60, 3000])
def test_new_rows_like_the_training_rows_are_inside(turbine, fit_surrogate, rows):
    assert fit_surrogate(turbine(rows)).predict(turbine(3000, 1))["in_domain"].mean() > 0.97


def test_values_each_in_range_are_outside_together(turbine, surrogate):
    rows = turbine(200, 1).with_columns({"wind": 4.0, "power": 5000.0}, {})
    assert not surrogate.predict(rows)["in_domain"].any()
    blamed = surrogate.blame(rows)
    assert blamed.get("wind", 0) + blamed.get("power", 0) >= 180
    assert blamed.get("gust", 0) < 40


def test_the_input_that_left_its_range_is_blamed(turbine, surrogate):
    rows = turbine(200, 1)
    inside = rows.take(surrogate.predict(rows)["in_domain"])
    assert surrogate.blame(inside) == {}
    assert surrogate.blame(inside.with_columns({"gust": 0.6}, {})) == {"gust": len(inside)}


def test_an_input_that_was_constant_must_keep_its_value(turbine, fit_surrogate):
    rows = turbine(200).with_columns({"gust": 0.1}, {})
    surrogate = fit_surrogate(rows)
    assert surrogate.predict(rows)["in_domain"].mean() > 0.97
    assert surrogate.blame(rows.with_columns({"gust": 0.101}, {})) == {"gust": 200}


def test_many_rows_are_judged_as_few_are(turbine, surrogate):
    rows = turbine(3000, 1)
    rows = rows.with_columns({"power": rows.table["power"] + np.linspace(0, 600, 3000)}, {})
    parts = [surrogate.predict(rows.take(half)) for half in np.split(np.arange(3000), 2)]
    inside = surrogate.predict(rows)["in_domain"]
    assert inside.equals(pd.concat(parts)["in_domain"]) and 0.1 < inside.mean() < 0.9
