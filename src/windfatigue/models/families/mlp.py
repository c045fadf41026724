"""A fully connected network, for tables."""

from typing import TYPE_CHECKING, Self

from windfatigue.models.family import FitContext, Rows, State
from windfatigue.models.networks.family import NetworkFamily
from windfatigue.models.networks.settings import NetworkSettings

if TYPE_CHECKING:
    from windfatigue.models.networks.layers import Network


class MLP(NetworkFamily):
    Settings = NetworkSettings

    @classmethod
    def build(cls, settings: NetworkSettings, shape: State, outputs: int) -> "Network":
        from windfatigue.models.networks.layers import Network, Perceptron

        widths = (shape["columns"], *settings.hidden, outputs)
        return Network(Perceptron(widths, settings.activations, settings.copies, settings.shortcut))

    @classmethod
    def fit(
        cls, settings: NetworkSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        assert train.targets is not None
        shape = {"columns": train.table.shape[1]}
        model = cls.untrained(settings, shape, train.targets, context.seed)
        model.train(settings.under(context.trainer), (train, validation), context)
        return model
