"""Ridge regression in closed form, for whatever is linear in some basis."""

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
