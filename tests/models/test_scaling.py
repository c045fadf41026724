import numpy as np
import pytest
from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler

from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError
from windfatigue.models.scaling import TargetScaling, centre_and_scale

DEL = Column(wohler_exponent=4)
COLUMNS = {"positive_del": DEL, "zero_del": DEL, "power": Column()}
VALUES = np.array([[1.0, 0, 5], [4, 1, 6], [100, 9, 8]])


@pytest.mark.parametrize(
    ("name", "scaler"),
    [("standard", StandardScaler), ("minmax", MinMaxScaler), ("robust", RobustScaler)],
)
def test_scalers_agree_with_scikit_learn(name, scaler):
    values = np.random.default_rng(0).lognormal(size=(50, 3))
    values[:, 2] = 0.1
    centre, scale = centre_and_scale(values, name)
    np.testing.assert_allclose((values - centre) / scale, scaler().fit_transform(values), atol=1e-9)


@pytest.mark.parametrize(
    ("transform", "last"),
    [("auto", [np.log(100), 9, 8]), ("sqrt", [10, 3, 8]), ("none", [100, 9, 8])],
)
def test_transforms_touch_only_dels_and_are_undone(transform, last):
    scaling = TargetScaling.fit(COLUMNS, VALUES, transform)
    scaled = scaling.forward(VALUES)
    np.testing.assert_allclose(scaled[-1] * scaling.scale + scaling.centre, last)
    np.testing.assert_allclose(scaling.inverse(scaled), VALUES, atol=1e-12)


def test_the_logarithm_of_zero_is_refused():
    with pytest.raises(InputError, match="'zero_del' has values of zero or less"):
        TargetScaling.fit(COLUMNS, VALUES, "log")
