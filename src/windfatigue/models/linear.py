"""Ridge regression in closed form, for the families that are linear in some basis."""

import numpy as np

from windfatigue.models.scaling import Array

_PENALTIES = np.logspace(-9, 1, 21)


def ridge_weights(basis: Array, targets: Array, alpha: float | None) -> Array:
    """[term + 1, target], with the unpenalised intercepts last.

    Minimises the sum of squared errors plus `alpha` times that of the weights. Without an alpha,
    each target takes the one with the least leave-one-out error.
    """
    middle, level = basis.mean(axis=0), targets.mean(axis=0)
    basis, targets = basis - middle, targets - level
    values, vectors = np.linalg.eigh(basis.T @ basis)
    # Directions without variance get no weight, as in a minimum-norm solution.
    kept = values > 1e-13 * values.max(initial=0)
    values, vectors = values[kept], vectors[:, kept]
    projected = vectors.T @ (basis.T @ targets)
    alphas = np.full(targets.shape[1], alpha or 0.0)
    if alpha is None and len(values):
        trials = values.mean() * _PENALTIES
        shrink = 1 / (values[:, None] + trials)
        rotated = basis @ vectors
        freedom = np.maximum(1 - 1 / len(basis) - rotated**2 @ shrink, 1e-9)
        for target, column in enumerate(targets.T):
            residuals = column[:, None] - rotated @ (shrink * projected[:, [target]])
            alphas[target] = trials[np.square(residuals / freedom).sum(axis=0).argmin()]
    weights = vectors @ (projected / (values[:, None] + alphas))
    return np.vstack([weights, level - middle @ weights])
