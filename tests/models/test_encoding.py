from dataclasses import replace

import numpy as np
import pytest

from windfatigue.datasets.schema import Column


def test_an_angle_is_circular(as_dataset, fit_surrogate):
    def rows(yaw):
        return as_dataset({"yaw": Column(circular=True)}, yaw=yaw, y=np.cos(np.deg2rad(yaw) - 1))

    new = rows(np.array([359.9, 0.1, -90, 270, 720]))
    predicted = fit_surrogate(rows(np.arange(0.0, 360)), alpha=0).predict(new)
    np.testing.assert_allclose(predicted["y"], new.table["y"], atol=1e-9)
    assert predicted["in_domain"].all()


@pytest.mark.parametrize("gaps_in_training", [0, 0.3])
def test_a_missing_optional_input_widens_the_interval(as_dataset, fit_surrogate, gaps_in_training):
    def rows(seed, gaps):
        random = np.random.default_rng(seed)
        wind, gust, noise = random.normal(size=(3, 3000))
        neighbour = np.where(random.random(3000) < gaps, np.nan, wind + gust)
        y = 2 * wind + gust + 0.1 * noise
        return as_dataset({"neighbour": Column(optional=True)}, wind=wind, neighbour=neighbour, y=y)

    surrogate, new = fit_surrogate(rows(0, gaps_in_training)), rows(1, 0.5)
    predicted, lacking = surrogate.predict(new), new.table["neighbour"].isna()
    inside = new.table["y"].between(predicted["y_lower"], predicted["y_upper"])
    width = predicted["y_upper"] - predicted["y_lower"]
    np.testing.assert_allclose(inside.groupby(lacking).mean(), 0.9, atol=0.03)
    assert width[lacking].mean() == pytest.approx(2 * 1.645, rel=0.1)
    assert width[~lacking].mean() < 0.5
    assert predicted["in_domain"][lacking].mean() > 0.97

    schema = new.schema.replace(columns={"wind": Column()})
    without = replace(new, table=new.table[["wind"]], schema=schema)
    np.testing.assert_allclose(surrogate.predict(without)["y"][lacking], predicted["y"][lacking])


def test_an_optional_input_may_be_missing_throughout_training(turbine, fit_surrogate):
    rows = turbine(200)
    optional = {"power": Column(optional=True)}
    surrogate = fit_surrogate(rows.with_columns({"power": np.nan}, optional))
    assert surrogate.predict(rows)["load_del"].corr(rows.table["load_del"]) > 0.8
