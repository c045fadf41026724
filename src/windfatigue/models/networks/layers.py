"""The layers of the networks: a perceptron, and encoders that turn series into features."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from windfatigue.datasets.series import SeriesView
from windfatigue.models.networks.settings import Activation

ACTIVATIONS: dict[Activation, Callable[[Tensor], Tensor]] = {
    "silu": functional.silu,
    "relu": functional.relu,
    # The slope of Keras, in which the published networks were built.
    "leaky_relu": lambda values: functional.leaky_relu(values, 0.3),
    "tanh": torch.tanh,
    "linear": lambda values: values,
}


def as_tensor(values: Tensor | SeriesView | NDArray[Any]) -> Tensor:
    """In single precision, to which torch widens half precision many times faster than NumPy."""
    if isinstance(values, SeriesView):
        values = values.stored()
    if isinstance(values, np.ndarray):
        values = torch.from_numpy(np.require(values, requirements=["C", "W"]))
    return values.float()


class Perceptron(nn.Module):
    """Independent copies of one shape, evaluated together: [row, input] to [copy, row, output]."""

    def __init__(
        self, widths: Sequence[int], activations: Sequence[Activation], copies: int, shortcut: bool
    ) -> None:
        super().__init__()
        self.activations = tuple(activations)
        self.weights = nn.ParameterList(_initial(copies, *pair) for pair in pairwise(widths))
        self.biases = nn.ParameterList(torch.zeros(copies, 1, width) for width in widths[1:])
        self.shortcut = None
        if shortcut:
            self.shortcut = nn.Parameter(torch.zeros(copies, widths[0], widths[-1]))

    def forward(self, features: Tensor) -> Tensor:
        values = features = features.expand(len(self.weights[0]), -1, -1)
        layers = zip(self.weights, self.biases, (*self.activations, "linear"), strict=True)
        for weight, bias, activation in layers:
            values = ACTIVATIONS[activation](torch.baddbmm(bias, values, weight))
        return values if self.shortcut is None else values + features @ self.shortcut

    def input_norm(self) -> Tensor:
        """The sum over the inputs of the length of the weights that leave each."""
        total = self.weights[0].norm(dim=2).sum()
        if self.shortcut is not None:
            total = total + 0.1 * self.shortcut.abs().sum()
        return total / len(self.weights[0])


class Network(nn.Module):
    """A head on the table's features and, if there is an encoder, on what it finds in series."""

    def __init__(self, head: Perceptron, encoder: nn.Module | None = None) -> None:
        super().__init__()
        self.head, self.encoder = head, encoder

    def features(self, table: Tensor, series: Tensor | None = None) -> Tensor:
        return table if self.encoder is None else torch.cat([table, self.encoder(series)], dim=1)

    def forward(self, table: Tensor, series: Tensor | None = None) -> Tensor:
        return self.head(self.features(table, series))


def _initial(copies: int, inputs: int, outputs: int) -> Tensor:
    bound = max(inputs, 1) ** -0.5
    return torch.empty(copies, inputs, outputs).uniform_(-bound, bound)


# Added to a mean square, so that a still channel has a logarithm.
_FLOOR = 1e-4


class FluctuationEncoder(nn.Module):
    """The channels' means, and the log RMS of convolutions of the fluctuation about them.

    Each layer halves the rate, which widens its view as dilation would at a fraction of the cost.
    Without biases, k times the fluctuation adds log k to every pooled feature, as it does to the
    log DEL of a linear system.
    """

    def __init__(
        self, channels: int, filters: int, kernel_sizes: Sequence[int], dropout: float
    ) -> None:
        super().__init__()
        widths = pairwise([channels] + [filters] * len(kernel_sizes))
        self.layers = nn.ModuleList(
            nn.Conv1d(*pair, kernel, stride=2, padding=kernel // 2, bias=False)
            for pair, kernel in zip(widths, kernel_sizes, strict=True)
        )
        self.dropout = nn.Dropout(dropout)
        self.width = channels + filters * len(kernel_sizes)
        for name in ("mean_centre", "mean_scale", "fluctuation_scale"):
            self.register_buffer(name, torch.ones(channels))

    def adapt(self, chunks: Iterable[Tensor]) -> None:
        """Take the scales of the training rows."""
        moments = [(chunk.mean(dim=2), chunk.var(dim=2, correction=0)) for chunk in chunks]
        means, variances = map(torch.cat, zip(*moments, strict=True))
        self.mean_centre.copy_(means.mean(dim=0))
        fluctuation = variances.mean(dim=0).sqrt()
        self.fluctuation_scale.copy_(_nonzero(fluctuation))
        # An acceleration's mean is next to nothing, and must not be blown up.
        self.mean_scale.copy_(_nonzero(means.std(dim=0, correction=0).hypot(fluctuation)))

    def forward(self, series: Tensor) -> Tensor:
        means = series.mean(dim=2)
        values = (series - means[..., None]).div_(self.fluctuation_scale[:, None])
        # As an image one pixel high with its channels last, so few filters train a third faster.
        values = values[:, :, None].contiguous(memory_format=torch.channels_last)
        pooled: list[Tensor] = []
        for layer in self.layers:
            values = ACTIVATIONS["leaky_relu"](values) if pooled else values
            strides, padding = (1, *layer.stride), (0, *layer.padding)
            values = functional.conv2d(values, layer.weight[:, :, None], None, strides, padding)
            # The square of a half-precision number soon overflows.
            wide = values.permute(0, 2, 3, 1)[:, 0].to(series.dtype)
            pooled.append((wide * wide).mean(dim=1))
        levels = 0.5 * (torch.cat(pooled, dim=1) + _FLOOR).log() + 1
        return self.dropout(torch.cat([(means - self.mean_centre) / self.mean_scale, levels], 1))


class CausalEncoder(nn.Module):
    """Residual blocks of dilated causal convolutions, then average pooling.

    Haghi and Crawford, table 2. `groups` labels the channels that share one min-max scaling.
    """

    def __init__(
        self,
        groups: Sequence[int],
        samples: int,
        filters: int,
        kernel_sizes: Sequence[int],
        dropout: float,
        pool: int,
    ) -> None:
        super().__init__()
        self.groups, self.pool = tuple(groups), min(pool, samples)
        self.blocks = nn.Sequential()
        for level, kernel in enumerate(kernel_sizes):
            inputs = filters if level else len(groups)
            self.blocks.append(_ResidualBlock(inputs, filters, kernel, 2**level, dropout))
        self.width = filters * (samples // self.pool)
        self.register_buffer("low", torch.zeros(len(groups), 1))
        self.register_buffer("span", torch.ones(len(groups), 1))

    def adapt(self, chunks: Iterable[Tensor]) -> None:
        """Take the range of the training rows."""
        extremes = torch.cat([torch.stack(chunk.aminmax(dim=2), dim=2) for chunk in chunks])
        for group in set(self.groups):
            members = torch.tensor(self.groups) == group
            low, high = extremes[:, members].aminmax()
            self.low[members], self.span[members] = low, _nonzero(high - low)

    def forward(self, series: Tensor) -> Tensor:
        values = self.blocks((series - self.low) / self.span)
        return functional.avg_pool1d(values, self.pool).flatten(1)


class _ResidualBlock(nn.Module):
    def __init__(self, inputs: int, filters: int, kernel: int, dilation: int, dropout: float):
        super().__init__()
        self.convolution = nn.Sequential(
            nn.ConstantPad1d(((kernel - 1) * dilation, 0), 0.0),
            nn.Conv1d(inputs, filters, kernel, dilation=dilation),
            nn.BatchNorm1d(filters),
        )
        self.dropout = nn.Dropout(dropout)
        self.skip = nn.Identity() if inputs == filters else nn.Conv1d(inputs, filters, 1)

    def forward(self, values: Tensor) -> Tensor:
        change = ACTIVATIONS["leaky_relu"](self.convolution(values))
        return self.skip(values) + self.dropout(change)


def _nonzero(scale: Tensor) -> Tensor:
    return torch.where(scale > 0, scale, 1.0)
