import numpy as np
import pytest
import torch

from windfatigue.datasets.schema import Task
from windfatigue.errors import InputError
from windfatigue.models.families.gp import MOST_ROWS, ExactGP
from windfatigue.models.family import FitContext, Rows, TrainerSettings, find_family
from windfatigue.models.gaussian.prior import SparseSettings, Term
from windfatigue.models.gaussian.variational import fit_sparse
from windfatigue.models.storage import read_state, write_state

QUICK = {
    "gp": {"max_iterations": 8},
    "sparse_gp": {"max_iterations": 6, "inducing_points": 32},
    "hetero_gp": {"max_iterations": 3, "inducing_points": 32, "variance_points": 8, "max_steps": 5},
}
each_family = pytest.mark.parametrize("family", QUICK)


def rmse(model, table, truth):
    return np.sqrt(np.mean((model.predict(Rows(table))[:, 0] - truth) ** 2))


@pytest.mark.parametrize("family", ["gp", "sparse_gp"])
def test_the_one_input_that_matters_is_found_among_twenty(family, fit, rng):
    table, new = rng.normal(size=(2, 400, 20))
    model = fit(family, table, np.sin(2 * table[:, 0]) + 0.1 * rng.normal(size=400))
    assert rmse(model, new.clip(-2, 2), np.sin(2 * new[:, 0].clip(-2, 2))) < 0.06
    assert np.median(model.spread(Rows(new))) == pytest.approx(0.1, rel=0.25)


@each_family
def test_a_seed_repeats_and_a_saved_model_predicts_the_same(family, fit, rng, tmp_path):
    table, new = rng.normal(size=(60, 2)), Rows(rng.normal(size=(2500, 2)))
    model, again = (fit(family, table, np.sin(table), **QUICK[family]) for _ in range(2))
    write_state(again.state(), tmp_path / "model")
    restored = type(model).restore(None, read_state(tmp_path / "model"))
    np.testing.assert_array_equal(restored.predict(new), model.predict(new))
    np.testing.assert_array_equal(restored.spread(new), model.spread(new))
    assert model.predict(new.take([-1])) == pytest.approx(model.predict(new)[-1:])
    assert model.spread(new.take(np.arange(0))).shape == (0, 2)


@each_family
@pytest.mark.parametrize("varying", [True, False])
def test_duplicates_constant_inputs_and_constant_targets_are_fitted(family, varying, fit):
    first = np.tile([-1.0, 0.0, 1.0], 10) * varying
    table = np.column_stack([first, np.full(30, 0.1)])
    model = fit(family, table, np.column_stack([first, np.zeros(30)]), **QUICK[family])
    assert model.predict(Rows(table)) == pytest.approx(table * [1, 0], abs=0.02)
    assert ((model.spread(Rows(table)) > 0) & (model.spread(Rows(table)) < 0.3)).all()


def test_duplicates_that_disagree_do_not_break_a_fit_without_noise(fit, rng):
    table = np.repeat(np.linspace(-1, 1, 8), 5)[:, None]
    target = table[:, 0] + 0.01 * rng.normal(size=40)
    model = fit("gp", table, target, kernel="rbf", noise=1e-20, restarts=1)
    assert rmse(model, table, table[:, 0]) < 0.02


@pytest.mark.parametrize("family", ["gp", "sparse_gp"])
def test_a_refit_learns_from_rows_that_no_member_saw(family, fit, rng):
    table = rng.uniform(-2, 2, (100, 1))
    target = np.sin(2 * table) + 0.02 * rng.normal(size=(100, 1))
    seen = table[:, 0] < 0.8
    members = [fit(family, table[seen], target[seen], **QUICK[family])]
    kind, context = find_family(family), FitContext(Task(inputs={}, targets={}))
    whole = kind.refit(kind.Settings(), members, Rows(table, None, target), context)
    assert rmse(whole, table, target[:, 0]) < 0.5 * rmse(members[0], table, target[:, 0])


def test_a_sparse_process_overshoots_its_targets_unless_clipped(fit):
    table, far = np.linspace(-1, 1, 41)[:, None], Rows(np.array([[-2.0], [2.0]]))
    clipped, free = (fit("sparse_gp", table, table, clip=choice) for choice in (True, False))
    assert clipped.predict(far)[:, 0] == pytest.approx([-1, 1])
    assert free.predict(far)[:, 0] == pytest.approx([-2, 2], abs=0.1)


def test_too_many_rows_for_an_exact_process_point_to_the_sparse_one():
    ExactGP.check(ExactGP.Settings(), MOST_ROWS, 4)
    with pytest.raises(InputError, match=r"5,001\. Use model=sparse_gp"):
        ExactGP.check(ExactGP.Settings(), MOST_ROWS + 1, 4)


def test_latent_covariance_and_noise_make_up_the_spread(fit, rng):
    table, new = rng.normal(size=(50, 2)), Rows(rng.normal(size=(6, 2)))
    targets = np.sin(table) + 0.1 * rng.normal(size=(50, 2))
    model = fit("gp", table, targets, target_names=["load", "waked_x1"], **QUICK["gp"])
    latent = model.covariance(new, new).diagonal(axis1=1, axis2=2).T
    assert latent + model.noise_variance(new) == pytest.approx(model.spread(new) ** 2)
    assert model.covariance(new.take([0, 1]), new).shape == (2, 2, 6)


def test_a_waked_target_stands_in_for_its_input(fit, rng):
    table, new = rng.uniform(-1, 1, (2, 60, 2))
    waked, new_waked = (x[:, 0] - x[:, 1] ** 2 for x in (table, new))
    targets = np.column_stack([np.sin(6 * waked), waked])
    plain, chained = (
        fit("gp", table, targets, target_names=["load", "waked_x0"], waked_inputs=choice)
        for choice in (False, True)
    )
    restored = ExactGP.restore(None, chained.state())
    truth = np.sin(6 * new_waked)
    assert rmse(restored, new, truth) < 0.5 * rmse(plain, new, truth)


def test_a_sum_of_terms_carries_a_period_beyond_the_record(rng):
    class Periodic(SparseSettings):
        def terms(self, features):
            return Term("matern52", [0], period=3.05), Term("linear", [1])

    table = np.column_stack([np.linspace(0, 12, 300), rng.normal(size=300)])
    target = np.sin(2 * np.pi * table[:, 0] / 3) + 0.5 * table[:, 1]
    seen = table[:200], target[:200] + 0.05 * rng.normal(size=200)
    context = FitContext(Task(inputs={}, targets={}))
    posterior, _ = fit_sparse(Periodic(clip=False), seen, seen, context)
    assert np.std(posterior.mean(table[200:]) - target[200:]) < 0.05


@pytest.mark.parametrize(
    "settings",
    [{}, {"two_stage": False, "kernel": "rbf", "linear": False, "noise_trend": False}],
    ids=["ours", "haghi"],
)
def test_the_variance_follows_a_peak_in_the_scatter(settings, fit, rng):
    table = rng.uniform(-2, 2, (1000, 1))
    scatter = 0.1 + 0.4 * np.exp(-4 * table**2)
    target = np.tanh(table) + scatter * rng.normal(size=table.shape)
    model = fit("hetero_gp", table, target, variance_points=16, **settings)
    spread = model.spread(Rows(np.array([[-1.5], [0.0], [1.5]])))[:, 0]
    assert spread == pytest.approx([0.1, 0.5, 0.1], rel=0.3)
    assert rmse(model, table, np.tanh(table[:, 0])) < 0.06


def test_the_search_stops_when_validation_rows_get_no_better(fit, rng):
    table = rng.normal(size=(200, 6))
    target = np.sin(2 * table[:, 0]) * table[:, 1] + 0.01 * rng.normal(size=200)
    target[4::5] = 5 + rng.normal(size=40)

    def curves(patience):
        points = []
        context = {"report": lambda *point: points.append(point)}
        fit("sparse_gp", table, target, context=context, search_points=16, patience=patience)
        return points

    stopped, full = curves(1), curves(None)
    assert {name for name, _, _ in full} == {"train_loss", "validation_loss"}
    assert stopped[-1][1] < full[-1][1] == 20


@each_family
def test_a_report_may_prune_the_fit(family, fit, rng):
    def prune(curve, step, value):
        raise TimeoutError(curve)

    table = rng.normal(size=(20, 1))
    with pytest.raises(TimeoutError, match="train_loss"):
        fit(family, table, table, context={"report": prune}, **QUICK[family])


def test_a_missing_device_is_refused(fit, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    context = {"trainer": TrainerSettings(accelerator="cuda")}
    with pytest.raises(InputError, match="accelerator=cpu"):
        fit("gp", np.eye(10, 1), np.ones(10), context=context)
