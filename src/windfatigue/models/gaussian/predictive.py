"""Fitting a process whose variance follows the input, by its predictive log likelihood.

This is the parametric regressor of Jankowiak, Pleiss and Gardner (2020), as Haghi (2024) uses it.
The objective scores the latent variance as it scores noise, so the covariance of the inducing
values learns where observations scatter.
"""

import numpy as np
import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.mlls import PredictiveLogLikelihood
from gpytorch.models import ApproximateGP
from gpytorch.variational import CholeskyVariationalDistribution, VariationalStrategy
from torch import Tensor

from windfatigue.models.family import FitContext
from windfatigue.models.gaussian.family import Curves, Observed, sample
from windfatigue.models.gaussian.layers import Covariance, array, computing, tensor
from windfatigue.models.gaussian.posterior import (
    INDUCING_JITTER,
    HeteroPosterior,
    SparsePosterior,
)
from windfatigue.models.gaussian.prior import HeteroSettings, Prior
from windfatigue.models.gaussian.search import deviations
from windfatigue.models.gaussian.sparse import (
    VALIDATION_ROWS,
    EarlyStopping,
    choose_points,
    fit_sparse,
)

_STEPS_BETWEEN_CHECKS = 10
# More residuals than this no longer improve the variance.
_MOST_RESIDUALS = 20_000


class PredictiveProcess(ApproximateGP):
    def __init__(self, covariance: Covariance, inducing: Tensor, learns_mean: bool) -> None:
        values = CholeskyVariationalDistribution(len(inducing))
        values.variational_mean.requires_grad_(learns_mean)
        strategy = VariationalStrategy(self, inducing, values, jitter_val=INDUCING_JITTER)
        # They start at their prior. GPyTorch would add noise from PyTorch's global generator.
        strategy.variational_params_initialized.fill_(1)
        super().__init__(strategy)
        self.covariance = covariance
        self.to(inducing.device, torch.float64)

    def forward(self, points: Tensor) -> MultivariateNormal:
        return MultivariateNormal(points.new_zeros(len(points)), self.covariance(points))

    def snapshot(self) -> SparsePosterior:
        strategy = self.variational_strategy
        values = strategy._variational_distribution
        return SparsePosterior.whitened(
            self.covariance.snapshot(),
            array(strategy.inducing_points),
            array(values.variational_mean),
            np.tril(array(values.chol_variational_covar)),
        )


def fit_hetero(
    settings: HeteroSettings,
    train: Observed,
    validation: Observed,
    context: FitContext,
) -> tuple[HeteroPosterior, Curves]:
    rng = np.random.default_rng(context.seed)
    validation = sample(*validation, VALIDATION_ROWS, rng)
    first = None
    if settings.two_stage:
        first = fit_sparse(settings, train, validation, context)[0]
        train = sample(*train, _MOST_RESIDUALS, rng)
        train = train[0], first.left_out_scores(*train)
        table, target = validation
        validation = table, (target - first.mean(table)) / first.spread(table)
        # What is left has no trend, and no known noise.
        settings = settings.replace(linear=False, noise=None, noise_trend=False)
    second, curves = _fit_predictive(settings, train, validation, context)
    return HeteroPosterior(first, second), curves


def _fit_predictive(
    settings: HeteroSettings,
    train: Observed,
    validation: Observed,
    context: FitContext,
) -> tuple[SparsePosterior, Curves]:
    rng = np.random.default_rng(context.seed)
    typical = Prior.typical(settings, train[0])
    rows = len(train[0])
    stopping = EarlyStopping(*validation, settings.patience)
    widths = deviations(typical, settings.length_scale_prior)
    losses = {}

    with computing(context) as device:
        covariance = Covariance(typical, device)
        inducing = choose_points(typical, train[0], settings.variance_points, rng)
        model = PredictiveProcess(covariance, tensor(inducing, device), not settings.two_stage)
        points, target = tensor(typical.standardise(train[0]), device), tensor(train[1], device)
        centres = {key: tensor(values, device) for key, values in typical.logs.items()}
        likelihood = FixedNoiseGaussianLikelihood(points.new_ones(1))
        objective = PredictiveLogLikelihood(likelihood, model, num_data=rows)
        optimiser = torch.optim.Adam(model.parameters(), lr=settings.learning_rate)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, settings.max_steps)
        stopping.should_stop(0, model.snapshot())
        for step in range(1, settings.max_steps + 1):
            batch = rng.choice(rows, min(rows, settings.batch_size), replace=False)
            seen = points[batch]
            penalty = sum(
                ((covariance.logs[key] - centres[key]) / widths[key]).square().sum() / 2
                for key in widths
            )
            fit = objective(model(seen), target[batch], noise=covariance.noise(seen))
            loss = penalty / rows - fit
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
            losses[step - 1] = loss.item()
            due = step % _STEPS_BETWEEN_CHECKS == 0 or step == settings.max_steps
            if due and stopping.should_stop(step, model.snapshot()):
                break
    return stopping.best, {"train_loss": losses, "validation_loss": stopping.losses}
