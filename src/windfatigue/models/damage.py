"""E[DEL^m | inputs], which times Neq is a row's expected damage.

It exceeds the predicted DEL to the power m by a factor that grows with the scatter, and a model
that flattens its highest loads adds to that. The factor is a Poisson regression on held-out rows,
on the predicted DEL and the relative width of its interval. Poisson's estimating equations make
the sums of damage agree, overall and for each stretch of those two.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from windfatigue.models.family import State
from windfatigue.models.intervals import Ramps
from windfatigue.models.scaling import Array

_KNOTS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9)
_STIFFNESS = 30.0
_MOST_STEPS = 30
# Of the training rows' power mean. Below it, ratios to the predicted DEL mean nothing.
_FLOOR = 0.02


@dataclass(frozen=True)
class DamageCurve:
    exponent: float
    # The m-th power mean of the DELs. All powers are taken relative to it, to stay in range.
    reference: float
    ramps: Ramps
    weights: Array  # [ramp + 1], the intercept last

    @classmethod
    def fit(cls, exponent: float, predicted: Array, upper: Array, actual: Array) -> Self:
        """From held-out rows: their predicted DEL, its upper bound, and the true DEL."""
        if not actual.any():
            return cls(exponent, 0.0, Ramps.between(np.zeros((2, 2))), np.zeros(1))
        top = actual.max()
        reference = float(top * np.mean((actual / top) ** exponent) ** (1 / exponent))
        predictors = _predictors(predicted / reference, upper / reference)
        offset = exponent * predictors[:, 0]
        ramps = Ramps.between(_knots(predictors, np.exp((offset - offset.max()) / 2)))
        basis = np.column_stack([ramps(predictors), np.ones(len(predictors))])
        # A random walk along each predictor, whose steps are in proportion to the exponent.
        stiffness = np.append(_STIFFNESS * ramps.slopes / exponent**2, 0)
        weights = _poisson_regression(basis, (actual / reference) ** exponent, offset, stiffness)
        return cls(exponent, reference, ramps, weights)

    def __call__(self, predicted: Array, upper: Array) -> Array:
        if not self.reference:
            return predicted**self.exponent
        predictors = _predictors(predicted / self.reference, upper / self.reference)
        factor = self.ramps(predictors) @ self.weights[:-1] + self.weights[-1]
        return np.exp(self.exponent * (predictors[:, 0] + np.log(self.reference)) + factor)

    def state(self) -> State:
        return {**vars(self), "ramps": vars(self.ramps)}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(**{**state, "ramps": Ramps(**state["ramps"])})


def _predictors(predicted: Array, upper: Array) -> Array:
    predicted = np.maximum(predicted, _FLOOR)
    return np.log([predicted, np.maximum(upper / predicted, 1)]).T


def _knots(predictors: Array, weights: Array) -> Array:
    """Closest together where the damage is."""
    inner = np.quantile(predictors, _KNOTS, axis=0, weights=weights, method="inverted_cdf")
    return np.sort(np.vstack([inner, np.quantile(predictors, [0.01, 0.999, 1], axis=0)]), axis=0)


def _poisson_regression(basis: Array, damage: Array, offset: Array, stiffness: Array) -> Array:
    """Penalised Fisher scoring. The penalty scales with the dispersion, estimated as it goes."""

    def levelled(weights: Array) -> Array:
        logs = offset + basis @ weights
        weights[-1] += np.log(damage.sum() / np.exp(logs - logs.max()).sum()) - logs.max()
        return weights

    weights = levelled(np.zeros(basis.shape[1]))
    for _ in range(_MOST_STEPS):
        expected = np.exp(offset + basis @ weights) + 1e-300
        excess = damage - expected
        # Capped, so that one row far above its prediction does not stiffen the whole curve.
        dispersion = np.mean(np.minimum(np.abs(excess), 10 * expected) ** 2 / expected)
        penalty = stiffness * dispersion
        information = (basis.T * expected) @ basis + np.diag(penalty + 1e-9 * len(damage))
        step = np.linalg.solve(information, basis.T @ excess - penalty * weights)
        change = np.abs(basis @ step).max()
        weights = levelled(weights + step / max(1, change / 2))
        if change < 0.01:
            break
    return weights
