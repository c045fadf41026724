"""Bounds that cover 90 % of new rows, and whose width follows the inputs.

This is normalised conformal prediction on held-out residuals. An additive gamma regression
estimates each residual's size; the bounds are order statistics of residual over estimated size.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.models.family import State
from windfatigue.models.scaling import Array

# The basis of so many rows stays in the processor's cache.
_CHUNK_ROWS = 512


@dataclass(frozen=True)
class Ramps:
    """Each ramp rises from 0 to 1 between two neighbouring knots of one column.

    A ridge penalty on their weights is a penalty on the fitted function's steps.
    """

    columns: NDArray[np.intp]
    starts: Array
    slopes: Array

    @classmethod
    def between(cls, knots: Array) -> Self:
        """From rising knots as [knot, column]. Knots that coincide give no ramp."""
        widths = np.diff(knots, axis=0).T
        columns, steps = np.nonzero(widths > 1e-6 * widths.sum(axis=1, keepdims=True) + 1e-12)
        return cls(columns, knots[steps, columns], 1 / widths[columns, steps])

    def __call__(self, values: Array) -> Array:
        """[row, column] to [row, ramp]."""
        basis = np.ascontiguousarray(values.T[self.columns])
        basis -= self.starts[:, None]
        basis *= self.slopes[:, None]
        return basis.clip(0, 1, out=basis).T

    def weighted(self, values: Array, weights: Array) -> Array:
        """`self(values) @ weights`, without holding the whole basis."""
        sums = np.empty((len(values), *weights.shape[1:]), order="F")
        for start in range(0, len(values), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            sums[rows] = self(values[rows]) @ weights
        return sums


COVERAGE = 0.9

_KNOTS = (0.002, 0.04, 0.15, 0.35, 0.6, 0.85, 0.96, 0.998)
_PENALTIES = (1e5, 300.0, 100.0, 30.0, 10.0, 3.0)
_STEPS = 5
# With fewer residuals, each tail alone is too thin to place its bound.
_ROWS_FOR_TWO_TAILS = 400


@dataclass(frozen=True)
class Intervals:
    """Works on the families' scale. `predictors` of an error's size are [row, predictor]."""

    ramps: Ramps
    weights: Array  # [ramp, target]
    intercept: Array  # [target]
    limits: Array  # [least and greatest, target] of the logarithm of the size
    factors: Array  # [lower and upper, target], in sizes

    @classmethod
    def fit(cls, predictors: Array, residuals: Array, spread: Array) -> Self:
        """`spread` is the family's own idea of the residuals' size, which this corrects."""
        ramps = Ramps.between(np.quantile(predictors, _KNOTS, axis=0))
        relative = residuals / spread
        sizes = np.abs(relative)
        sizes += 0.02 * sizes.mean(axis=0) + 1e-12
        weights, intercept, unseen = _gamma_regression(ramps(predictors), sizes)
        limits = np.array([unseen.min(axis=0), unseen.max(axis=0)])
        return cls(ramps, weights, intercept, limits, _conformal(relative / np.exp(unseen)))

    def size(self, predictors: Array, spread: Array) -> Array:
        """The expected absolute residual, as [row, target]."""
        logarithm = self.ramps.weighted(predictors, self.weights) + self.intercept
        return spread * np.exp(logarithm.clip(*self.limits))

    def state(self) -> State:
        return {**vars(self), "ramps": vars(self.ramps)}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(**{**state, "ramps": Ramps(**state["ramps"])})


def _gamma_regression(basis: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Weights, intercept, and each row's log size as if it had been left out of the fit.

    Fisher scoring for a gamma with a log link has constant weights, so one decomposition serves
    every step, target and penalty. Each target takes the penalty that is best on left-out rows.
    """
    middle = basis.mean(axis=0)
    basis = basis - middle
    values, vectors = np.linalg.eigh(basis.T @ basis)
    rotated = basis @ vectors
    squared = rotated**2
    level = np.log(sizes.mean(axis=0))
    weights = np.zeros((len(values), sizes.shape[1]))
    fitted = np.broadcast_to(level, sizes.shape)
    trials = []
    for penalty in _PENALTIES:
        shrink = 1 / (values + penalty)
        for _ in range(_STEPS):
            # The cap keeps one wild residual from throwing a step.
            working = np.minimum(sizes * np.exp(-fitted) - 1, 8)
            weights = weights + shrink[:, None] * (rotated.T @ working - penalty * weights)
            level = level + working.mean(axis=0)
            fitted = rotated @ weights + level
        leverage = (squared @ shrink)[:, None]
        unseen = fitted - leverage / (1 - leverage) * working
        loss = (np.minimum(sizes * np.exp(-unseen), 20) + unseen).mean(axis=0)
        trials.append((loss, weights, level, unseen))
    best = np.argmin([trial[0] for trial in trials], axis=0)
    weights, level, unseen = (
        np.stack([trials[choice][part][..., target] for target, choice in enumerate(best)], -1)
        for part in (1, 2, 3)
    )
    weights = vectors @ weights
    return weights, level - middle @ weights, unseen


def _conformal(scores: Array) -> Array:
    """The finite-sample order statistics of [row, target]. The prediction is always inside."""
    count = len(scores)
    if count < _ROWS_FOR_TWO_TAILS:
        rank = min(math.ceil((count + 1) * COVERAGE), count)
        bound = np.sort(np.abs(scores), axis=0)[rank - 1]
        return np.array([-bound, bound])
    rank = math.ceil((count + 1) * (1 + COVERAGE) / 2)
    ordered = np.sort(scores, axis=0)
    return np.array([np.minimum(ordered[count - rank], 0), np.maximum(ordered[rank - 1], 0)])
