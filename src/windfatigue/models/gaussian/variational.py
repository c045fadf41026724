"""Fitting a sparse Gaussian process to one target, with a variance that may follow the input.

`fit_hetero` is the parametric regressor of Jankowiak, Pleiss and Gardner (2020), as Haghi (2024)
uses it. Its predictive log likelihood scores the latent variance as it scores noise, so the
covariance of the inducing values learns where observations scatter.
"""

from dataclasses import dataclass, field
from functools import partial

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
from windfatigue.models.gaussian.posterior import INDUCING_JITTER, HeteroPosterior, SparsePosterior
from windfatigue.models.gaussian.prior import HeteroSettings, Prior, SparseSettings
from windfatigue.models.gaussian.search import (
    Covariance,
    array,
    computing,
    descend,
    deviations,
    exact_loss,
    sparse_loss,
    tensor,
)
from windfatigue.models.scaling import Array

# Enough rows to tell one step's validation loss from another's.
VALIDATION_ROWS = 2000
_STEPS_BETWEEN_CHECKS = 5
_SCOUTING_ROWS = 300
_SCOUTING_STEPS = 15
_CANDIDATES_PER_POINT = 3
# A candidate adds nothing once the points chosen leave less than this share of its variance.
_NEGLIGIBLE = 1e-7


@dataclass
class EarlyStopping:
    """Keeps the posterior with the least validation loss; without patience, the last."""

    table: Array
    target: Array
    patience: int | None
    best: SparsePosterior = field(init=False)
    losses: dict[int, float] = field(default_factory=dict)

    def should_stop(self, step: int, posterior: SparsePosterior) -> bool:
        # The mean negative log density of the observations, less its constant.
        errors, spread = self.target - posterior.mean(self.table), posterior.spread(self.table)
        self.losses[step] = float(np.mean(0.5 * (errors / spread) ** 2 + np.log(spread)))
        checks_since_best = len(self.losses) - 1 - int(np.argmin(list(self.losses.values())))
        if self.patience is None or not checks_since_best:
            self.best = posterior
        return self.patience is not None and checks_since_best >= self.patience


def fit_sparse(
    settings: SparseSettings, train: Observed, validation: Observed, context: FitContext
) -> tuple[SparsePosterior, Curves]:
    """Search on a sample of the rows with few inducing points, then condition on all with many."""
    rng = np.random.default_rng(context.seed)
    typical = Prior.typical(settings, train[0])
    some = sample(*train, settings.search_rows or min(max(len(train[0]) // 5, 1500), 8000), rng)
    stopping = EarlyStopping(*sample(*validation, VALIDATION_ROWS, rng), settings.patience)
    count = min(settings.search_points, settings.inducing_points)
    steps = 0

    with computing(context, count * len(some[0])) as device:
        covariance = Covariance(typical, device)
        points, target = tensor(typical.standardise(some[0]), device), tensor(some[1], device)
        search = partial(
            descend, covariance, typical=typical, length_scale_prior=settings.length_scale_prior
        )
        # A few points cannot cover many features until it is known which matter, and the bound
        # would rather call everything noise. An exact process on a few rows finds that out.
        search(
            lambda: exact_loss(covariance, points[:_SCOUTING_ROWS], target[:_SCOUTING_ROWS]),
            rows=min(len(points), _SCOUTING_ROWS),
            most_steps=min(settings.max_iterations, _SCOUTING_STEPS),
        )
        inducing = tensor(choose_points(covariance.snapshot(), some[0], count, rng), device)
        inducing.requires_grad_()

        def check() -> bool:
            posterior = SparsePosterior.given(covariance.snapshot(), array(inducing), *some)
            return stopping.should_stop(steps, posterior)

        def after_step() -> bool:
            nonlocal steps
            steps += 1
            return steps % _STEPS_BETWEEN_CHECKS == 0 and check()

        check()
        curve = search(
            lambda: sparse_loss(covariance, inducing, points, target),
            rows=len(points),
            most_steps=settings.max_iterations,
            inducing=inducing,
            should_stop=after_step,
        )
        if steps not in stopping.losses:
            check()

    prior = stopping.best.prior
    chosen = choose_points(prior, train[0], settings.inducing_points, rng, stopping.best.points)
    curves = {"train_loss": dict(enumerate(curve)), "validation_loss": stopping.losses}
    posterior = SparsePosterior.given(prior, chosen, *train)
    return posterior.within(train[1]) if settings.clip else posterior, curves


def choose_points(
    prior: Prior, table: Array, count: int, rng: np.random.Generator, first: Array | None = None
) -> Array:
    """Up to `count` inducing points: `first`, then standardised rows of `table`.

    Each row is drawn in proportion to the variance that the points so far leave it (a randomly
    pivoted Cholesky factorisation), so rare conditions get points, and duplicates get none.
    """
    first = table[:0] if first is None else first
    rows = rng.permutation(len(table))[: _CANDIDATES_PER_POINT * count]
    candidates = np.vstack([first, prior.standardise(table[rows])])
    matrix = prior.covariance(candidates, candidates)
    left = prior.variance(candidates)
    negligible = _NEGLIGIBLE * left.mean()
    factor = np.zeros((min(count, len(candidates)), len(candidates)))
    waiting = list(range(len(first)))
    chosen: list[int] = []
    while len(chosen) < len(factor) and left.max() > negligible:
        if waiting:
            pivot = waiting.pop(0)
        else:
            totals = np.cumsum(left * (left > negligible))
            pivot = int(np.searchsorted(totals, rng.random() * totals[-1], side="right"))
        if left[pivot] > negligible:
            done = factor[: len(chosen)]
            factor[len(chosen)] = (matrix[pivot] - done[:, pivot] @ done) / np.sqrt(left[pivot])
            left -= factor[len(chosen)] ** 2
            left[pivot] = 0
            chosen.append(pivot)
    return candidates[chosen or [0]]


_PREDICTIVE_STEPS_BETWEEN_CHECKS = 10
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
        (values,) = (m for m in self.modules() if isinstance(m, CholeskyVariationalDistribution))
        return SparsePosterior.whitened(
            self.covariance.snapshot(),
            array(strategy.inducing_points),
            array(values.variational_mean),
            np.tril(array(values.chol_variational_covar)),
        )


def fit_hetero(
    settings: HeteroSettings, train: Observed, validation: Observed, context: FitContext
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

    rng = np.random.default_rng(context.seed)
    typical = Prior.typical(settings, train[0])
    rows = len(train[0])
    stopping = EarlyStopping(*validation, settings.patience)
    widths = deviations(typical, settings.length_scale_prior)
    losses = {}

    with computing(context, settings.variance_points * settings.batch_size) as device:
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
            due = step % _PREDICTIVE_STEPS_BETWEEN_CHECKS == 0 or step == settings.max_steps
            if due and stopping.should_stop(step, model.snapshot()):
                break
    curves = {"train_loss": losses, "validation_loss": stopping.losses}
    return HeteroPosterior(first, stopping.best), curves
