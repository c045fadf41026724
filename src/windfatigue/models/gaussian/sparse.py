"""Fitting a sparse variational Gaussian process to one target."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from windfatigue.models.family import FitContext
from windfatigue.models.gaussian.family import Curves, Observed, sample
from windfatigue.models.gaussian.layers import Covariance, array, computing, tensor
from windfatigue.models.gaussian.posterior import SparsePosterior
from windfatigue.models.gaussian.prior import Prior, SparseSettings
from windfatigue.models.gaussian.search import descend, exact_loss, sparse_loss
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
        self.losses[step] = posterior.loss(self.table, self.target)
        checks_since_best = len(self.losses) - 1 - int(np.argmin(list(self.losses.values())))
        if self.patience is None or not checks_since_best:
            self.best = posterior
        return self.patience is not None and checks_since_best >= self.patience


def fit_sparse(
    settings: SparseSettings,
    train: Observed,
    validation: Observed,
    context: FitContext,
) -> tuple[SparsePosterior, Curves]:
    """Search on a sample of the rows with few inducing points, then condition on all with many."""
    rng = np.random.default_rng(context.seed)
    typical = Prior.typical(settings, train[0])
    some = sample(*train, settings.search_rows or min(max(len(train[0]) // 5, 1500), 8000), rng)
    stopping = EarlyStopping(*sample(*validation, VALIDATION_ROWS, rng), settings.patience)
    count = min(settings.search_points, settings.inducing_points)
    steps = 0

    with computing(context) as device:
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
            max_iterations=min(settings.max_iterations, _SCOUTING_STEPS),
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
            max_iterations=settings.max_iterations,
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
