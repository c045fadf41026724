"""The arithmetic, against scikit-learn, GPyTorch's own sparse model and closed forms."""

from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from windfatigue.models.gaussian.posterior import ExactPosterior, SparsePosterior
from windfatigue.models.gaussian.prior import Prior, ProcessSettings, Term
from windfatigue.models.gaussian.search import Covariance, array, exact_loss, sparse_loss
from windfatigue.models.gaussian.variational import PredictiveProcess, choose_points

CPU = torch.device("cpu")
SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "rbf": np.inf}
TERMS = (Term("matern12", [0], period=1.7), Term("linear", [1, 2]), Term("rbf", [2]))


class SpeltOut(ProcessSettings):
    summands: tuple[Term, ...] = ()

    def terms(self, features):
        return self.summands or super().terms(features)


@pytest.fixture
def table(rng):
    return rng.normal(size=(40, 3)) * [1, 5, 0.2] + 3


@pytest.fixture
def target(table, rng):
    return np.sin(table[:, 0]) + 0.1 * rng.normal(size=len(table))


def random_prior(table, **settings):
    prior = Prior.typical(SpeltOut(family="gp", **settings), table)
    rng = np.random.default_rng(1)
    return replace(prior, logs={key: rng.normal(value, 0.4) for key, value in prior.logs.items()})


@pytest.mark.parametrize("kernel", SMOOTHNESS)
def test_exact_posterior_and_likelihood_are_those_of_scikit_learn(kernel, table, target):
    prior = random_prior(table, kernel=kernel, linear=False)
    points, new = prior.standardise(table), table[:7] + 0.3
    shape = Matern(np.exp(prior.logs["length0"]) * prior.scale, nu=SMOOTHNESS[kernel])
    reference = GaussianProcessRegressor(
        ConstantKernel(np.exp(prior.logs["variance0"][0])) * shape,
        alpha=prior.noise(points),
        optimizer=None,
    ).fit(table, target)
    mean, covariance = reference.predict(new, return_cov=True)

    posterior = ExactPosterior.given(prior, table, target)
    assert posterior.mean(new) == pytest.approx(mean, abs=1e-6)
    assert posterior.variance(new) == pytest.approx(covariance.diagonal(), abs=1e-6)
    assert posterior.covariance(new[:2], new) == pytest.approx(covariance[:2], abs=1e-6)
    loss = exact_loss(Covariance(prior, CPU), torch.tensor(points), torch.tensor(target))
    constant = len(table) / 2 * np.log(2 * np.pi)
    assert -loss.item() - constant == pytest.approx(reference.log_marginal_likelihood(), abs=1e-5)


@pytest.mark.parametrize("settings", [{}, {"ard": False}, {"summands": TERMS}, {"noise": 0.1}])
def test_numpy_predicts_with_the_kernel_and_noise_that_gpytorch_fitted(settings, table):
    prior = random_prior(table, **settings)
    points = 2 * prior.standardise(table)
    module, tensor = Covariance(prior, CPU), torch.tensor(points)
    expected = prior.covariance(points[:9], points)
    assert array(module.forward(tensor[:9], tensor)) == pytest.approx(expected, abs=1e-6)
    assert array(module.forward(tensor, tensor, diag=True)) == pytest.approx(prior.variance(points))
    assert array(module.noise(tensor)) == pytest.approx(prior.noise(points))


def test_a_periodic_term_is_moynihans_equation(table):
    settings = SpeltOut(family="gp", summands=TERMS[:1])
    prior = Prior.typical(settings, table)
    points = prior.standardise(table)
    distance = np.sqrt(2 * np.sin(np.pi * (table[:, :1] - table[:, 0]) / 1.7) ** 2)
    assert prior.covariance(points, points) == pytest.approx(np.exp(-distance), abs=1e-6)


def test_the_closed_form_gradient_is_that_of_the_density(table, target):
    module = Covariance(random_prior(table), CPU)
    points, values = torch.tensor(module.template.standardise(table)), torch.tensor(target)
    matrix = module.forward(points, points) + torch.diag(module.noise(points))
    density = torch.distributions.MultivariateNormal(0 * values, matrix).log_prob(values)
    parameters = list(module.logs.values())
    found = torch.autograd.grad(exact_loss(module, points, values), parameters)
    torch.testing.assert_close(found, torch.autograd.grad(-density, parameters))


def test_the_sparse_bound_is_gpytorchs(table, target):
    module = Covariance(random_prior(table, noise=0.05), CPU)
    points, values = torch.tensor(module.template.standardise(table)), torch.tensor(target)
    likelihood = gpytorch.likelihoods.GaussianLikelihood().double()
    likelihood.noise = 0.05
    model = gpytorch.models.ExactGP(points, values, likelihood)
    model.kernel = gpytorch.kernels.InducingPointKernel(module, points[:8].clone(), likelihood)
    prior = gpytorch.distributions.MultivariateNormal(0 * values, model.kernel(points))
    bound = gpytorch.mlls.ExactMarginalLogLikelihood(likelihood, model)(prior, values).item()
    loss = sparse_loss(module, points[:8], points, values).item() / len(table)
    assert -loss - np.log(2 * np.pi) / 2 == pytest.approx(bound, rel=1e-5)


def test_with_every_row_as_an_inducing_point_sparse_is_exact(table, target):
    prior, new = random_prior(table), table[:9] - 0.5
    sparse = SparsePosterior.given(prior, prior.standardise(table), table, target)
    exact = ExactPosterior.given(prior, table, target)
    assert sparse.mean(new) == pytest.approx(exact.mean(new), abs=1e-4)
    assert sparse.spread(new) == pytest.approx(exact.spread(new), abs=1e-4)


def test_left_out_scores_are_those_of_fitting_without_the_row(table, target):
    prior = random_prior(table)
    inducing = prior.standardise(table[:10])
    scores = SparsePosterior.given(prior, inducing, table, target).left_out_scores(table, target)
    for row in (0, 25):
        without = SparsePosterior.given(
            prior, inducing, np.delete(table, row, 0), np.delete(target, row)
        )
        expected = (target[row] - without.mean(table[[row]])) / without.spread(table[[row]])
        assert scores[row] == pytest.approx(expected[0], rel=1e-5)


def test_a_snapshot_predicts_as_the_variational_model_does(table, rng):
    prior = random_prior(table)
    points = torch.tensor(prior.standardise(table))
    model = PredictiveProcess(Covariance(prior, CPU), points[:8].clone(), learns_mean=True)
    for parameter in model.variational_parameters():
        parameter.data += torch.tensor(rng.normal(0, 0.3, parameter.shape))
    snapshot, expected = model.snapshot(), model(points)
    assert snapshot.mean(table) == pytest.approx(array(expected.mean), abs=1e-5)
    assert snapshot.variance(table) == pytest.approx(array(expected.variance), abs=1e-5)


def test_duplicate_rows_share_one_inducing_point(table, rng):
    repeated = np.tile(table[:4], (20, 1))
    assert len(choose_points(random_prior(repeated), repeated, 30, rng)) == 4
