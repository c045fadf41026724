"""A Gaussian process for one target after it has seen the rows, in NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import LinAlgError, blas, cho_solve, cholesky, solve_triangular

from windfatigue.models.family import State
from windfatigue.models.gaussian.prior import Prior
from windfatigue.models.scaling import Array

# Added to the diagonal of the inducing points' covariance, as a share of one plus its mean.
INDUCING_JITTER = 1e-8
# Added in turn, as such shares, to a matrix that rounding has made indefinite.
RESCUE_JITTERS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)

# Chunks of the kernel matrix about this large stay in the processor's cache.
_CHUNK_ELEMENTS = 2**16
_FEWEST_CHUNK_ROWS = 128


@dataclass(frozen=True)
class Posterior(ABC):
    """The mean at x is k(x, points) · weights. Methods take unstandardised [row, feature]."""

    prior: Prior
    points: Array
    weights: Array

    def mean(self, table: Array) -> Array:
        return self._by_chunk(table, lambda _, cross: cross @ self.weights)

    def variance(self, table: Array) -> Array:
        """Of the latent function."""

        def remaining(points: Array, cross: Array) -> Array:
            return np.maximum(self.prior.variance(points) - self._explained(cross), 0)

        return self._by_chunk(table, remaining)

    def noise(self, table: Array) -> Array:
        return self.prior.noise(self.prior.standardise(table))

    def spread(self, table: Array) -> Array:
        """The standard deviation of a new observation."""
        return np.sqrt(self.variance(table) + self.noise(table))

    def state(self) -> State:
        arrays = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {**arrays, "prior": self.prior.state()}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(**{**state, "prior": Prior.restore(state["prior"])})

    @abstractmethod
    def _explained(self, cross: Array) -> Array:
        """By how much the rows seen lower the variance, from k(x, points) as [row, point]."""

    def _by_chunk(self, table: Array, compute: Callable[[Array, Array], Array]) -> Array:
        values = np.empty(len(table))
        for rows in _chunks(len(table), len(self.points)):
            points = self.prior.standardise(table[rows])
            values[rows] = compute(points, self.prior.covariance(points, self.points))
        return values


@dataclass(frozen=True)
class ExactPosterior(Posterior):
    """Rasmussen and Williams (2006), algorithm 2.1. The points are the training rows."""

    @classmethod
    def given(cls, prior: Prior, table: Array, target: Array) -> Self:
        points = np.ascontiguousarray(prior.standardise(table))
        return cls(prior, points, cho_solve((_observed_factor(prior, points), True), target))

    def covariance(self, first: Array, second: Array) -> Array:
        """Of the latent function, as [first row, second row]."""
        first, second = self.prior.standardise(first), self.prior.standardise(second)
        left = self._whiten(self.prior.covariance(first, self.points))
        right = self._whiten(self.prior.covariance(second, self.points))
        return self.prior.covariance(first, second) - left.T @ right

    @cached_property
    def factor(self) -> Array:
        # Computed again rather than stored: it has an entry for each pair of training rows.
        return _observed_factor(self.prior, self.points)

    def _whiten(self, cross: Array) -> Array:
        return solve_triangular(self.factor, cross.T, lower=True, check_finite=False)

    def _explained(self, cross: Array) -> Array:
        return np.sum(self._whiten(cross) ** 2, axis=0)


@dataclass(frozen=True)
class SparsePosterior(Posterior):
    """The variance at x is k(x, x) − k(x, points) · reduction · k(points, x)."""

    reduction: Array
    # The least and the greatest mean that it gives.
    limits: Array | None = None

    def mean(self, table: Array) -> Array:
        mean = super().mean(table)
        return mean if self.limits is None else mean.clip(*self.limits)

    def within(self, target: Array) -> Self:
        """This posterior, with its mean held to the range of these values."""
        return replace(self, limits=np.array([target.min(), target.max()]))

    @classmethod
    def given(cls, prior: Prior, points: Array, table: Array, target: Array) -> Self:
        """The best variational posterior on these inducing points (Titsias 2009), in one pass."""
        whitener = _whitener(prior, points)
        precision, pull = np.eye(len(points), order="F"), np.zeros(len(points))
        for rows in _chunks(len(table), len(points)):
            seen = prior.standardise(table[rows])
            deviation = np.sqrt(prior.noise(seen))
            cross = prior.covariance(seen, points).T
            basis = blas.dtrmm(1.0, whitener, cross, lower=True, overwrite_b=True)
            basis /= deviation
            precision = blas.dsyrk(1.0, basis, 1.0, precision, lower=True, overwrite_c=True)
            pull += basis @ (target[rows] / deviation)
        root = _inverse_factor(precision)
        return cls.whitened(prior, points, root.T @ (root @ pull), root.T, whitener)

    @classmethod
    def whitened(
        cls, prior: Prior, points: Array, mean: Array, root: Array, whitener: Array | None = None
    ) -> Self:
        """From the mean, and the covariance root · rootᵀ, of the whitened inducing values."""
        whitener = _whitener(prior, points) if whitener is None else whitener
        kept = whitener.T @ root
        reduction = whitener.T @ whitener - kept @ kept.T
        return cls(prior, np.ascontiguousarray(points), whitener.T @ mean, reduction)

    def left_out_scores(self, table: Array, target: Array) -> Array:
        """Residuals of rows that `given` saw, in standard deviations, as if each were left out."""
        whitener = _whitener(self.prior, self.points)

        def reach(_: Array, cross: Array) -> Array:
            return np.sum((cross @ whitener.T) ** 2, axis=1) - self._explained(cross)

        # Only the part of the variance that the inducing points carry pulls the mean to a row.
        carried, noise = self._by_chunk(table, reach), self.noise(table)
        free = np.clip(1 - carried / noise, 1e-6, 1)
        variance = noise / free + np.maximum(self.variance(table) - carried, 0)
        return (target - super().mean(table)) / free / np.sqrt(variance)

    def _explained(self, cross: Array) -> Array:
        return np.einsum("ij,ij->i", cross @ self.reduction, cross)


@dataclass(frozen=True)
class HeteroPosterior:
    """`second` corrects the spread of `first` by a factor or, without one, is the whole model."""

    first: SparsePosterior | None
    second: SparsePosterior

    def mean(self, table: Array) -> Array:
        return (self.first or self.second).mean(table)

    def spread(self, table: Array) -> Array:
        return self.second.spread(table) * (self.first.spread(table) if self.first else 1)

    def state(self) -> State:
        return {name: stage and stage.state() for name, stage in vars(self).items()}

    @classmethod
    def restore(cls, state: State) -> Self:
        first = state["first"] and SparsePosterior.restore(state["first"])
        return cls(first, SparsePosterior.restore(state["second"]))


def _chunks(rows: int, points: int) -> Iterator[slice]:
    size = max(_CHUNK_ELEMENTS // points, _FEWEST_CHUNK_ROWS)
    return (slice(start, start + size) for start in range(0, rows, size))


def _observed_factor(prior: Prior, points: Array) -> Array:
    matrix = prior.covariance(points, points)
    np.fill_diagonal(matrix, prior.variance(points) + prior.noise(points))
    return _factorise(matrix)


def _whitener(prior: Prior, points: Array) -> Array:
    matrix, variance = prior.covariance(points, points), prior.variance(points)
    np.fill_diagonal(matrix, variance + INDUCING_JITTER * (1 + variance.mean()))
    return _inverse_factor(matrix)


def _inverse_factor(matrix: Array) -> Array:
    return solve_triangular(_factorise(matrix), np.eye(len(matrix)), lower=True)


def _factorise(matrix: Array) -> Array:
    """The lower Cholesky factor, from the lower triangle. The diagonal may be overwritten."""
    diagonal = matrix.diagonal().copy()
    for jitter in RESCUE_JITTERS:
        np.fill_diagonal(matrix, diagonal + jitter * diagonal.mean())
        try:
            return cholesky(matrix, lower=True)
        except LinAlgError:
            continue
    raise LinAlgError("The covariance matrix is not positive definite.")
