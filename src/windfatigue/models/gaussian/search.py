"""A Prior as GPyTorch modules, and the search for its parameters."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel, LinearKernel, MaternKernel, RBFKernel, ScaleKernel
from linear_operator import to_dense
from scipy.optimize import OptimizeResult, minimize
from threadpoolctl import threadpool_limits
from torch import Tensor

from windfatigue.errors import InputError
from windfatigue.models.family import FitContext
from windfatigue.models.gaussian.family import Curves, sample
from windfatigue.models.gaussian.posterior import INDUCING_JITTER, RESCUE_JITTERS, ExactPosterior
from windfatigue.models.gaussian.prior import NOISE_FLOOR, TREND_REACH, ExactSettings, Prior
from windfatigue.models.networks.family import torch_threads
from windfatigue.models.scaling import Array

_STATIONARY = {f"matern{n}2": partial(MaternKernel, n / 2) for n in (1, 3, 5)} | {"rbf": RBFKernel}
# On a smaller kernel matrix, threads lose as much by waiting for each other as they gain.
_NUMBERS_FOR_THREADS = 1_000_000


class Covariance(Kernel):
    """The kernel and noise of `prior`, in float64. `logs` has its parameters by the same keys."""

    def __init__(self, prior: Prior, device: torch.device) -> None:
        super().__init__()
        self.template = prior
        self.parts = torch.nn.ModuleList()
        self.logs: dict[str, Tensor] = {}
        for index, term in enumerate(prior.terms):
            if term.kernel == "linear":
                count = len(prior.logs[f"variance{index}"])
                part = LinearKernel(ard_num_dims=count, variance_constraint=_logarithmic())
                self.logs[f"variance{index}"] = part.raw_variance
            else:
                count, kind = len(prior.logs[f"length{index}"]), _STATIONARY[term.kernel]
                shape = kind(ard_num_dims=count, lengthscale_constraint=_logarithmic())
                part = ScaleKernel(shape, outputscale_constraint=_logarithmic())
                self.logs[f"variance{index}"] = part.raw_outputscale
                self.logs[f"length{index}"] = shape.raw_lengthscale
            self.parts.append(part)
        for key, values in prior.logs.items():
            if key not in self.logs:
                self.logs[key] = torch.nn.Parameter(torch.zeros(len(values)))
                self.register_parameter(f"raw_{key}", self.logs[key])
            self.logs[key].data = tensor(values, device).reshape(self.logs[key].shape)
        self.to(device)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        values = []
        for index, part in enumerate(self.parts):
            left = self._select(index, x1)
            right = left if x2 is x1 else self._select(index, x2)
            values.append(to_dense(part.forward(left, right, diag=diag)))
        return sum(values[1:], values[0])

    def noise(self, points: Tensor) -> Tensor:
        level = points.new_zeros(len(points))
        if self.template.fixed_noise is not None:
            return level + self.template.fixed_noise
        if "noise_trend" in self.logs:
            level = points.clamp(-TREND_REACH, TREND_REACH) @ self.logs["noise_trend"]
        return (self.logs["noise"] + level).exp() + NOISE_FLOOR

    def snapshot(self) -> Prior:
        """The prior with the present hyperparameters."""
        logs = {key: array(self.logs[key]).ravel() for key in self.template.logs}
        return replace(self.template, logs=logs)

    def _select(self, index: int, points: Tensor) -> Tensor:
        points = points[..., self.template.terms[index].columns]
        if self.template.terms[index].period is None:
            return points
        # The chord between two points of this circle is the distance in Moynihan's equation 20.
        angles = 2 * torch.pi * points / self.logs[f"period{index}"].exp()
        return torch.cat([angles.cos(), angles.sin()], dim=-1) / 2**0.5


@contextmanager
def computing(context: FitContext, numbers: int) -> Iterator[torch.device]:
    """Yield the device to fit on, with PyTorch's threads set for a kernel of so many numbers."""
    accelerator = context.trainer.accelerator
    has_cuda = torch.cuda.is_available()
    has_mps = torch.backends.mps.is_available()
    if not {"cuda": has_cuda, "mps": has_mps, "gpu": has_cuda or has_mps}.get(accelerator, True):
        raise InputError(
            f"trainer.accelerator is '{accelerator}', and PyTorch finds no such device here. "
            "Use trainer.accelerator=cpu."
        )
    # SciPy's threads would spin between L-BFGS steps, on the cores that PyTorch needs.
    threads = context.threads if numbers > _NUMBERS_FOR_THREADS else 1
    with torch_threads(threads), threadpool_limits(1, "blas"):
        # Apple's GPUs have no float64, which the Cholesky factors need.
        yield torch.device("cuda" if has_cuda and accelerator != "cpu" else "cpu")


def tensor(values: Array, device: torch.device) -> Tensor:
    return torch.tensor(values.copy(), dtype=torch.float64, device=device)


def array(values: Tensor) -> Array:
    return values.detach().cpu().numpy().copy()


def _logarithmic() -> Positive:
    return Positive(transform=torch.exp, inv_transform=torch.log)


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
    most_steps: int,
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
    options = {"maxiter": most_steps, "maxfun": 2 * most_steps + 20, "ftol": _TOLERANCE, "gtol": 0}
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
    """With `hints`, the search starts from their geometric mean and not from typical values."""
    rng = np.random.default_rng(context.seed)
    typical = Prior.typical(settings, table)
    starts = [typical]
    if hints:
        logs = {key: np.mean([hint.logs[key] for hint in hints], axis=0) for key in typical.logs}
        starts = [replace(typical, logs=logs)]
    for _ in range(settings.restarts):
        widths = deviations(typical, min(settings.length_scale_prior, WIDEST_STEP))
        logs = {key: rng.normal(values, widths[key]) for key, values in typical.logs.items()}
        starts.append(replace(typical, logs=logs))
    some_table, some_target = sample(table, target, settings.search_rows, rng)
    searches = []
    with computing(context, len(some_table) ** 2) as device:
        points = tensor(typical.standardise(some_table), device)
        for start in starts:
            covariance = Covariance(start, device)
            curve = descend(
                covariance,
                partial(exact_loss, covariance, points, tensor(some_target, device)),
                typical=typical,
                length_scale_prior=settings.length_scale_prior,
                rows=len(points),
                most_steps=settings.max_iterations,
            )
            searches.append((covariance.snapshot(), curve))
    prior, curve = min(searches, key=lambda search: search[1][-1])
    return ExactPosterior.given(prior, table, target), {"train_loss": dict(enumerate(curve))}
