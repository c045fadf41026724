"""Ridge regression in closed form, and the smooth trend that trees start from.

Trees need many rows to draw a smooth surface, which is what most of a load response is. This is
kernel ridge regression on a few of the rows (Nyström's method), with a Matérn 3/2 kernel. Each
feature is stretched by how steeply the previous fit depended on it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from windfatigue.models.scaling import Array

# Penalties to choose from, as shares of the basis's total sum of squares.
_PENALTIES = np.logspace(-8, 1, 28)


def fit_ridge(
    basis: Array, targets: Array, alpha: float | None, mixing: Array | None = None
) -> tuple[Array, Array]:
    """Weights as [term + 1, target], the unpenalised intercepts last, and each target's misfit.

    Minimises the sum of squared errors plus `alpha` times that of the weights. Without an alpha,
    each target takes the one of greatest marginal likelihood; the misfit is minus its logarithm.
    With `mixing`, the penalty falls on the weights of `basis @ mixing` instead.
    """
    middle, level = basis.mean(axis=0), targets.mean(axis=0)
    basis, targets = basis - middle, targets - level
    gram = basis.T @ basis
    values, vectors = np.linalg.eigh(gram if mixing is None else mixing.T @ gram @ mixing)
    # Directions without variance get no weight, as in a minimum-norm solution.
    kept = values > 1e-13 * values.max(initial=0)
    values, vectors = values[kept], (vectors if mixing is None else mixing @ vectors)[:, kept]
    projected = vectors.T @ (basis.T @ targets)

    trials = values.sum() * _PENALTIES if alpha is None else np.array([alpha])
    shrink = 1 / (values + trials[:, None])
    left = np.maximum(np.square(targets).sum(axis=0) - shrink @ projected**2, 1e-12)
    complexity = -np.log(np.maximum(trials[:, None] * shrink, 1e-300)).sum(axis=1, keepdims=True)
    misfit = ((len(basis) - 1) * np.log(left) + complexity) / 2
    weights = vectors @ (shrink[misfit.argmin(axis=0)].T * projected)
    return np.vstack([weights, level - middle @ weights]), misfit.min(axis=0)


_CENTRES = 128
_ROWS_FOR_STRETCH = 1500
_MOST_ROWS = 30_000
_STRETCH_STEPS = 3
_SHAPLEY_ORDERS = 32


@dataclass(frozen=True)
class Trend:
    centres: Array  # [centre, feature]
    stretch: Array  # [feature]
    weights: Array  # [centre + 1], the intercept last

    @classmethod
    def fit(cls, table: Array, target: Array, seed: int, stretch: Array | None = None) -> Self:
        order = np.random.default_rng(seed).permutation(len(table))[:_MOST_ROWS]
        table, target = table[order], target[order]
        if stretch is None:
            stretch = cls._find_stretch(table[:_ROWS_FOR_STRETCH], target[:_ROWS_FOR_STRETCH])
        return cls._solve(table, target, stretch)[1]

    @classmethod
    def _solve(cls, table: Array, target: Array, stretch: Array) -> tuple[float, Self]:
        centres = table[:_CENTRES].copy()
        basis = _matern(_distances(*_factors(table, centres, stretch)))
        prior = np.linalg.cholesky(basis[:_CENTRES] + 1e-7 * np.eye(len(centres)))
        weights, misfit = fit_ridge(basis, target[:, None], None, np.linalg.inv(prior).T)
        return float(misfit[0]), cls(centres, stretch, weights[:, 0])

    @classmethod
    def _find_stretch(cls, table: Array, target: Array) -> Array:
        varies = np.ptp(table, axis=0) > 0
        deviation = np.where(varies, table.std(axis=0), np.inf)
        relevance = np.ones(table.shape[1])
        fits = []
        for _ in range(_STRETCH_STEPS + 1):
            stretch = 0.7 * relevance / np.linalg.norm(relevance) / deviation
            fits.append(cls._solve(table, target, stretch))
            steepness = np.sqrt(np.square(fits[-1][1]._gradients(table)).mean(axis=0))
            relevance = (steepness * np.where(varies, deviation, 0) + 1e-12) ** 0.8
        best = min(fits, key=lambda fit: fit[0])[1].stretch
        fits += [cls._solve(table, target, best * factor) for factor in (0.4, 2.0)]
        return min(fits, key=lambda fit: fit[0])[1].stretch

    def __call__(self, table: Array) -> Array:
        left, right = _factors(table, self.centres, self.stretch)
        values = np.empty(len(table))
        # A few rows at a time, so that the kernel stays in the processor's cache.
        for start in range(0, len(table), 256):
            rows = slice(start, start + 256)
            values[rows] = _matern(_distances(left[rows], right)) @ self.weights[:-1]
        return values + self.weights[-1]

    def contributions(self, table: Array) -> Array:
        """Shapley values as [row, feature], sampled with the centres as the background."""
        random = np.random.default_rng(0)
        found = np.zeros_like(table)
        for _ in range(_SHAPLEY_ORDERS):
            mixed = self.centres[random.integers(len(self.centres), size=len(table))]
            before = self(mixed)
            for feature in random.permutation(table.shape[1]):
                mixed[:, feature] = table[:, feature]
                after = self(mixed)
                found[:, feature] += after - before
                before = after
        return found / _SHAPLEY_ORDERS

    def _gradients(self, table: Array) -> Array:
        distances = _distances(*_factors(table, self.centres, self.stretch))
        pull = np.exp(-distances) * self.weights[:-1]
        return (pull @ self.centres - pull.sum(axis=1, keepdims=True) * table) * self.stretch**2


def _factors(table: Array, centres: Array, stretch: Array) -> tuple[Array, Array]:
    """Two matrices whose product is the squared distances, as [row, centre]."""
    a, b = (table - centres[0]) * stretch, (centres - centres[0]) * stretch
    left = np.column_stack([a, np.einsum("rf,rf->r", a, a), np.ones(len(a))])
    # The small addition keeps rounding from making a square negative.
    right = np.vstack([-2 * b.T, np.ones(len(b)), np.einsum("rf,rf->r", b, b) * (1 + 1e-12)])
    return left, np.ascontiguousarray(right)


def _distances(left: Array, right: Array) -> Array:
    squared = left @ right
    return np.sqrt(squared, out=squared)


def _matern(distances: Array) -> Array:
    """(1 + d)·exp(−d), written over the distances."""
    decay = np.negative(distances)
    distances += 1
    distances *= np.exp(decay, out=decay)
    return distances
