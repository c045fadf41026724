"""The search for the most probable hyperparameters, and the exact process that it fits."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from scipy.optimize import OptimizeResult, minimize
from torch import Tensor

from windfatigue.models.family import FitContext
from windfatigue.models.gaussian.family import Curves, sample
from windfatigue.models.gaussian.layers import Covariance, array, computing, tensor
from windfatigue.models.gaussian.posterior import INDUCING_JITTER, RESCUE_JITTERS, ExactPosterior
from windfatigue.models.gaussian.prior import ExactSettings, Prior
from windfatigue.models.scaling import Array

# The search keeps within this many standard deviations of the typical hyperparameters.
_REACH = 6.0
# And within this distance in their logarithms, beyond which the arithmetic fails.
_LOG_REACH = 12.0
# The most that one unit of the search, or of a random start, moves a logarithm.
WIDEST_STEP = 2.0
# It has converged when a step gains less than this in log probability per row.
_TOLERANCE = 2e-5


def deviations(typical: Prior, length_scale_prior: float) -> dict[str, float]:
    """The standard deviation of the normal prior on each entry of `Prior.logs`."""
    by_kind = {
        "length": length_scale_prior,
        "variance": 1.5,
        "period": 0.1,
        "noise": 2.0,
        "noise_trend": len(typical.scale) ** -0.5,
    }
    return {key: by_kind[key.rstrip("0123456789")] for key in typical.logs}


def exact_loss(covariance: Covariance, points: Tensor, target: Tensor) -> Tensor:
    """The negative log marginal likelihood, less its constant."""
    matrix = covariance.forward(points, points) + torch.diag(covariance.noise(points))
    # The gradient by the matrix is known (Rasmussen and Williams 2006, equation 5.9), and costs a
    # fraction of differentiating through the factorisation.
    with torch.no_grad():
        factor = _factorise(matrix)
        inverse = torch.cholesky_inverse(factor)
        weights = inverse @ target
        loss = 0.5 * target @ weights + factor.diagonal().log().sum()
        gradient = torch.addr(inverse.mT, weights, weights, beta=0.5, alpha=-0.5)
    linearised = matrix.flatten() @ gradient.flatten()
    return loss + (linearised - linearised.detach())


def sparse_loss(covariance: Covariance, inducing: Tensor, points: Tensor, target: Tensor) -> Tensor:
    """An upper bound on `exact_loss`: the collapsed bound of Titsias (2009), equation 9."""
    identity = torch.eye(len(inducing), dtype=points.dtype, device=points.device)
    among = covariance.forward(inducing, inducing)
    factor = _factorise(among + INDUCING_JITTER * (1 + among.diagonal().mean()) * identity)
    noise = covariance.noise(points)
    whitener = torch.linalg.solve_triangular(factor, identity, upper=False)
    basis = whitener @ covariance.forward(inducing, points)
    weighted = basis / noise
    gram = weighted @ basis.T
    inner = _factorise(identity + gram)
    pull = torch.linalg.solve_triangular(inner, (weighted @ target)[:, None], upper=False)
    misfit = (target**2 / noise).sum() - pull.square().sum()
    unexplained = (covariance.forward(points, points, diag=True) / noise).sum() - gram.trace()
    return 0.5 * (misfit + unexplained + noise.log().sum()) + inner.diagonal().log().sum()


def descend(
    covariance: Covariance,
    loss: Callable[[], Tensor],
    *,
    typical: Prior,
    length_scale_prior: float,
    rows: int,
    max_iterations: int,
    inducing: Tensor | None = None,
    should_stop: Callable[[], bool] = lambda: False,
) -> list[float]:
    """Minimise `loss` plus the hyperparameters' negative log prior, in place.

    Returns that sum per row, at the start and after each step. `inducing` points move too.
    """
    widths = deviations(typical, length_scale_prior)
    parameters = [covariance.logs[key] for key in widths]
    centre = np.concatenate([typical.logs[key] for key in widths])
    width = np.concatenate([np.full(len(typical.logs[key]), widths[key]) for key in widths])
    # L-BFGS first steps by one unit, which under a flat prior would leap onto a plateau.
    unit = np.minimum(width, WIDEST_STEP)
    reach = np.minimum(_REACH * width, _LOG_REACH) / unit
    penalised = (unit / width) ** 2
    if inducing is not None:
        parameters.append(inducing)
        extra = (0, inducing.numel())
        centre, penalised = np.pad(centre, extra), np.pad(penalised, extra)
        unit = np.pad(unit, extra, constant_values=1)
        reach = np.pad(reach, extra, constant_values=np.inf)
    curve: list[float] = []

    def assign(position: Array) -> None:
        values = tensor(centre + unit * position.clip(-reach, reach), parameters[0].device)
        torch.nn.utils.vector_to_parameters(values, parameters)

    def evaluate(position: Array) -> tuple[float, Array]:
        assign(position)
        value = loss()
        slopes = torch.cat([slope.flatten() for slope in torch.autograd.grad(value, parameters)])
        total = (value.item() + 0.5 * penalised @ position**2) / rows
        if not curve:
            curve.append(total)
        free = np.abs(position) < reach
        return total, (array(slopes) * unit * free + penalised * position) / rows

    def after_step(intermediate_result: OptimizeResult) -> None:
        curve.append(float(intermediate_result.fun))
        if should_stop():
            raise StopIteration

    start = (np.concatenate([array(parameter).ravel() for parameter in parameters]) - centre) / unit
    options = {
        "maxiter": max_iterations,
        "maxfun": 2 * max_iterations + 20,
        "ftol": _TOLERANCE,
        "gtol": 0,
    }
    found = minimize(
        evaluate, start, jac=True, method="L-BFGS-B", callback=after_step, options=options
    ).x
    assign(found)
    return curve


def _factorise(matrix: Tensor) -> Tensor:
    for jitter in RESCUE_JITTERS:
        raised = matrix
        if jitter:
            raised = matrix + torch.diag(jitter * matrix.diagonal().mean().expand(len(matrix)))
        factor, failure = torch.linalg.cholesky_ex(raised)
        if not failure:
            return factor
    raise torch.linalg.LinAlgError("The covariance matrix is not positive definite.")


def fit_exact(
    settings: ExactSettings,
    table: Array,
    target: Array,
    context: FitContext,
    hints: tuple[Prior, ...] = (),
) -> tuple[ExactPosterior, Curves]:
    """With `hints`, the search starts from their average and not from typical values."""
    rng = np.random.default_rng(context.seed)
    typical = Prior.typical(settings, table)
    starts = [typical.averaging(hints) if hints else typical]
    for _ in range(settings.restarts):
        widths = deviations(typical, min(settings.length_scale_prior, WIDEST_STEP))
        logs = {key: rng.normal(values, widths[key]) for key, values in typical.logs.items()}
        starts.append(replace(typical, logs=logs))
    some_table, some_target = sample(table, target, settings.search_rows, rng)
    searches = []
    with computing(context) as device:
        points = tensor(typical.standardise(some_table), device)
        for start in starts:
            covariance = Covariance(start, device)
            curve = descend(
                covariance,
                partial(exact_loss, covariance, points, tensor(some_target, device)),
                typical=typical,
                length_scale_prior=settings.length_scale_prior,
                rows=len(points),
                max_iterations=settings.max_iterations,
            )
            searches.append((covariance.snapshot(), curve))
    prior, curve = min(searches, key=lambda search: search[1][-1])
    return ExactPosterior.given(prior, table, target), {"train_loss": dict(enumerate(curve))}
