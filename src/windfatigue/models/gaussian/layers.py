"""A Prior as GPyTorch modules whose parameters can be learnt, and where they are put."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel, LinearKernel, MaternKernel, RBFKernel, ScaleKernel
from linear_operator import to_dense
from threadpoolctl import threadpool_limits
from torch import Tensor

from windfatigue.errors import InputError
from windfatigue.models.family import FitContext
from windfatigue.models.gaussian.prior import NOISE_FLOOR, TREND_REACH, Prior
from windfatigue.models.scaling import Array

_SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5}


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
                shape = _stationary(term.kernel, len(prior.logs[f"length{index}"]))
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
def computing(context: FitContext) -> Iterator[torch.device]:
    """Yield the device to fit on, with PyTorch held to the context's threads."""
    accelerator = context.trainer.accelerator
    has_cuda = torch.cuda.is_available()
    has_mps = torch.backends.mps.is_available()
    if not {"cuda": has_cuda, "mps": has_mps, "gpu": has_cuda or has_mps}.get(accelerator, True):
        raise InputError(
            f"trainer.accelerator is '{accelerator}', and PyTorch finds no such device here. "
            "Use trainer.accelerator=cpu."
        )
    threads = torch.get_num_threads()
    torch.set_num_threads(context.threads)
    try:
        # SciPy's threads would spin between L-BFGS steps, on the cores that PyTorch needs.
        with threadpool_limits(1, "blas"):
            # Apple's GPUs have no float64, which the Cholesky factors need.
            yield torch.device("cuda" if has_cuda and accelerator != "cpu" else "cpu")
    finally:
        torch.set_num_threads(threads)


def tensor(values: Array, device: torch.device) -> Tensor:
    return torch.tensor(values.copy(), dtype=torch.float64, device=device)


def array(values: Tensor) -> Array:
    return values.detach().cpu().numpy().copy()


def _logarithmic() -> Positive:
    return Positive(transform=torch.exp, inv_transform=torch.log)


def _stationary(kernel: str, lengths: int) -> Kernel:
    options = {"ard_num_dims": lengths, "lengthscale_constraint": _logarithmic()}
    return RBFKernel(**options) if kernel == "rbf" else MaternKernel(_SMOOTHNESS[kernel], **options)
