"""Fully connected layers, and the form in which every network is trained."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from windfatigue.models.networks.settings import Activation

ACTIVATIONS: dict[Activation, Callable[[Tensor], Tensor]] = {
    "silu": functional.silu,
    "relu": functional.relu,
    # The slope of Keras, in which the published networks were built.
    "leaky_relu": lambda values: functional.leaky_relu(values, 0.3),
    "tanh": torch.tanh,
    "linear": lambda values: values,
}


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
        if self.encoder is None:
            return table
        return torch.cat([table, self.encoder(series)], dim=1)

    def forward(self, table: Tensor, series: Tensor | None = None) -> Tensor:
        return self.head(self.features(table, series))


def _initial(copies: int, inputs: int, outputs: int) -> Tensor:
    bound = max(inputs, 1) ** -0.5
    return torch.empty(copies, inputs, outputs).uniform_(-bound, bound)
