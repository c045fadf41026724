"""What the families of networks share: fitting in stages, predicting and saving."""

import os
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.series import SeriesView
from windfatigue.errors import InputError
from windfatigue.models.family import Family, FitContext, Rows, State
from windfatigue.models.networks.settings import NetworkSettings
from windfatigue.models.scaling import Array, centre_and_scale
from windfatigue.models.trainer import TrainerSettings
from windfatigue.progress import progress

if TYPE_CHECKING:
    from torch import Tensor

    from windfatigue.models.networks.layers import Network
    from windfatigue.models.networks.training import Examples

DEVICE_VARIABLE = "WINDFATIGUE_DEVICE"
_SERIES_CHUNK = 32
_TABLE_CHUNK = 4096
# A batch of fewer numbers than this is slower on several threads than on one.
_NUMBERS_FOR_THREADS = 1_000_000


@dataclass
class NetworkFamily(Family):
    """One network for all the targets, or one for each.

    `shape` holds what `build` needs beside the settings, `columns` among it: how many of the
    table's are read. A target is a network's output times `scale`, plus `centre`.
    """

    libraries = ("windfatigue.models.networks.training",)

    shape: State
    networks: "list[Network]"
    centre: Array
    scale: Array

    @classmethod
    @abstractmethod
    def build(cls, settings: Any, shape: State, outputs: int) -> "Network":
        """A network with random weights."""

    @classmethod
    def check_trainer(cls, settings: Any, trainer: TrainerSettings, rows: Dataset) -> set[str]:
        for key in trainer.changed.keys() & {"callbacks", "logger"}:
            from windfatigue.models.networks.components import components

            components(trainer, key)
        return set(TrainerSettings.model_fields)

    @classmethod
    def takes_views(cls, settings: Any) -> bool:
        return True

    @classmethod
    def untrained(cls, settings: NetworkSettings, shape: State, targets: Array, seed: int) -> Self:
        scaler = "minmax" if settings.scaler == "minmax" else "none"
        networks = cls._built(settings, shape, targets.shape[1], seed)
        return cls(shape, networks, *centre_and_scale(targets, scaler))

    def train(
        self,
        settings: NetworkSettings,
        rows: tuple[Rows, Rows],
        context: FitContext,
        epochs: Iterator[int] | None = None,
        *,
        frozen: bool = False,
        keep_start: bool = False,
    ) -> None:
        """One stage on the training and validation rows. `frozen` trains the heads alone.

        `epochs` numbers the points of the curves, which run on through stages and networks.
        """
        from windfatigue.models.networks.layers import Network
        from windfatigue.models.networks.training import TrainingStage, train

        epochs = epochs or count()
        for place, network in enumerate(self.networks):
            fitted, held = (self._examples(place, part, frozen) for part in rows)
            trained = Network(network.head) if frozen else network
            stage = TrainingStage(trained, settings, fitted, held, context.seed + place, keep_start)
            numbers = stage.batch_size * stage.row_numbers
            description = f"Epochs of target {place + 1}" if settings.per_target else "Epochs"
            with (
                torch_threads(context.threads if numbers > _NUMBERS_FOR_THREADS else 1),
                progress(description, stage.epochs) as advance,
            ):

                def on_epoch(train_loss: float, validation_loss: float) -> None:
                    epoch = next(epochs)
                    context.report("train_loss", epoch, train_loss)
                    context.report("validation_loss", epoch, validation_loss)
                    advance(note=f"validation loss {validation_loss:.3g}")

                train(stage, context.trainer, on_epoch, context.checkpoints)

    def predict(self, rows: Rows) -> NDArray[np.float64]:
        import torch

        # In double precision, a row's answer does not depend on which rows come with it.
        device = _prediction_device()
        place = device, torch.float32 if device == "mps" else torch.float64
        networks = [deepcopy(network).to(*place) for network in self.networks]
        outputs = np.empty((len(rows), len(self.centre)))
        with torch.no_grad(), torch_threads(1):
            for chunk, inputs in self._chunks(rows):
                inputs = [part.to(*place) for part in inputs]
                parts = [network(*inputs).mean(dim=0) for network in networks]
                outputs[chunk] = torch.cat(parts, dim=1).cpu().numpy()
        return outputs * self.scale + self.centre

    def parameter_count(self) -> int:
        return sum(value.numel() for network in self.networks for value in network.parameters())

    def state(self) -> State:
        weights = [
            {name: value.numpy() for name, value in network.state_dict().items()}
            for network in self.networks
        ]
        return {"shape": self.shape, "weights": weights, "centre": self.centre, "scale": self.scale}

    @classmethod
    def restore(cls, settings: NetworkSettings, state: State) -> Self:
        import torch

        networks = cls._built(settings, state["shape"], len(state["centre"]), seed=0)
        for network, weights in zip(networks, state["weights"], strict=True):
            network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return cls(state["shape"], networks, state["centre"], state["scale"])

    @classmethod
    def _built(cls, settings: Any, shape: State, targets: int, seed: int) -> "list[Network]":
        """Their weights follow from the seed, and the caller's random state is kept."""
        import torch

        outputs = [1] * targets if settings.per_target else [targets]
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            return [cls.build(settings, shape, width).eval() for width in outputs]

    def _inputs(self, rows: Rows) -> "Examples":
        from windfatigue.models.networks.layers import as_tensor

        table = as_tensor(rows.table[:, : self.shape["columns"]])
        series = rows.series if self.takes_series else None
        return (table,) if series is None else (table, SeriesView.of(series))

    def _chunks(self, rows: Rows) -> "Iterator[tuple[NDArray[np.intp], list[Tensor]]]":
        from windfatigue.models.networks.layers import as_tensor

        size = _SERIES_CHUNK if self.takes_series else _TABLE_CHUNK
        for start in range(0, len(rows), size):
            chunk = np.arange(start, min(start + size, len(rows)))
            yield chunk, [*map(as_tensor, self._inputs(rows.take(chunk)))]

    def _examples(self, place: int, rows: Rows, frozen: bool) -> "Examples":
        """What a frozen encoder finds never changes, so it is computed once."""
        import torch

        assert rows.targets is not None
        scaled = torch.tensor((rows.targets - self.centre) / self.scale, dtype=torch.float32)
        targets = scaled.chunk(len(self.networks), dim=1)[place]
        if not frozen:
            return *self._inputs(rows), targets
        with torch.no_grad(), torch_threads(1):
            features = [self.networks[place].features(*part) for _, part in self._chunks(rows)]
        return torch.cat(features), targets


def _prediction_device() -> str:
    import torch

    name = os.environ.get(DEVICE_VARIABLE) or "cpu"
    if name == "cpu":
        return name
    found = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    found = ["cuda"] * bool(found) + found + ["mps"] * torch.backends.mps.is_available()
    if name not in found and not (name == "gpu" and found):
        raise InputError(
            f"{DEVICE_VARIABLE} is '{name}', and PyTorch finds no such device. Set it to one of "
            f"{', '.join(['cpu', *found])}."
        )
    return found[0] if name == "gpu" else name


@contextmanager
def torch_threads(threads: int) -> Iterator[None]:
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
