import numpy as np
import pytest

from windfatigue.errors import InputError
from windfatigue.models.family import parse_model_settings
from windfatigue.models.surrogate import Surrogate

MEMBERS = ["ridge", {"family": "polynomial", "degree": 2}]


def test_each_target_leans_on_the_member_that_suits_it(as_dataset, fit_surrogate):
    x = np.random.default_rng(0).uniform(-1, 1, 400)
    rows = as_dataset(x=x, bowl=x**2, step=np.sign(x.round(1) + 0.05))
    members = [MEMBERS[1], {"family": "xgboost", "trend": False, "max_bin": 256}]
    surrogate = fit_surrogate(rows, "ensemble", members=members, targets=["bowl", "step"], folds=3)
    np.testing.assert_allclose(surrogate.members[0].weights, np.eye(2), atol=0.1)
    np.testing.assert_allclose(surrogate.predict(rows)["bowl"], x**2, atol=0.01)


def test_a_folds_own_targets_do_not_set_its_weights(turbine, fit_arguments):
    rows = turbine(200)

    def first_fold(members):
        settings = {"members": members, "target_transform": "auto"}
        return Surrogate.cross_validate(*fit_arguments(rows, "ensemble", **settings))[::5]

    ridge, polynomial, both = map(first_fold, [MEMBERS[:1], MEMBERS[1:], MEMBERS])
    others = [
        np.log(Surrogate.cross_validate(*fit_arguments(rows, **settings))["load_del"])
        for settings in ({}, MEMBERS[1] | {"target_transform": "auto"})
    ]
    errors = (np.array(others) - np.log(rows.table["load_del"].to_numpy()))[
        :, np.arange(200) % 5 > 0
    ]
    products = errors @ errors.T
    weights = np.linalg.solve(products + np.diag(np.diag(products)) * 5 / 160, np.ones(2)).clip(0)
    logs = np.log([ridge["load_del"], polynomial["load_del"]])
    np.testing.assert_allclose(np.log(both["load_del"]), weights @ logs / weights.sum())


@pytest.mark.parametrize(
    ("rows", "has_series", "families"),
    [
        (400, True, ["xgboost", "gp"]),
        (4000, True, ["xgboost", "sparse_gp", "tcn"]),
        (400, False, ["xgboost", "gp", "mlp"]),
        (100_000, False, ["xgboost", "sparse_gp", "mlp"]),
    ],
)
def test_the_default_members_suit_the_data(rows, has_series, families):
    members = parse_model_settings({"family": "ensemble"}).chosen(rows, has_series)
    assert [member.family for member in members] == families


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ("rige", "Did you mean 'ridge'"),
        ("ensemble", "cannot be a member"),
        ({"family": "ridge", "folds": 3}, "Set model.folds"),
        ({"family": "ridge", "alfa": 3}, "alpha"),
        ("virtual_sensor", "predicts time histories"),
        ("tcn", "learns from time series"),
    ],
)
def test_a_wrong_member_is_refused(turbine, fit_surrogate, member, message):
    with pytest.raises(InputError, match=message):
        fit_surrogate(turbine(30), "ensemble", members=["ridge", member])
