"""One stretch of training, as a Lightning module: loss, optimiser, batches and early stopping."""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.nn import functional

from windfatigue.models.networks.layers import Network
from windfatigue.models.networks.settings import NetworkSettings

# A network's inputs, then the targets, each with the rows first.
Examples = tuple[Tensor, ...]

# Errors beyond this, in standard deviations of the target, count linearly in the Huber loss.
_HUBER_DELTA = 0.1
_WARM_UP = 0.05
_PLATEAU_EPOCHS = 10
_VALIDATION_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Stage:
    """`keep_start` lets the weights from before the first step win, if they validate best."""

    network: Network
    settings: NetworkSettings
    train: Examples
    validation: Examples
    seed: int
    keep_start: bool = False

    @property
    def batch_size(self) -> int:
        rows = len(self.train[0])
        return min(self.settings.batch_size or min(max(rows // 16, 64), 512), rows)

    @property
    def steps(self) -> int:
        """In an epoch."""
        return math.ceil(len(self.train[0]) / self.batch_size)

    @property
    def epochs(self) -> int:
        limit = self.settings.max_steps
        return min(self.settings.max_epochs, math.ceil(limit / self.steps) if limit else 2**62)


class Batches:
    """This process's share of each batch, in a new order every epoch.

    Indexing whole tensors is many times quicker than a DataLoader's gathering of single rows.
    """

    def __init__(self, stage: Stage, rank: int, processes: int) -> None:
        self.stage, self.rank, self.processes = stage, rank, processes
        self.random = torch.Generator().manual_seed(stage.seed)

    def __len__(self) -> int:
        return self.stage.steps

    def __iter__(self) -> Iterator[Examples]:
        order = torch.randperm(len(self.stage.train[0]), generator=self.random)
        for batch in order.tensor_split(len(self)):
            # Every process must take every step, even when a batch has too few rows to go round.
            share = batch[self.rank % len(batch) :: self.processes]
            yield tuple(part[share] for part in self.stage.train)


class StageModule(LightningModule):
    """`on_epoch` gets each epoch's training and validation loss. `best` holds the best weights."""

    def __init__(self, stage: Stage, on_epoch: Callable[[float, float], None]) -> None:
        super().__init__()
        self.stage, self.settings, self.on_epoch = stage, stage.settings, on_epoch
        self.network = stage.network
        self.best: dict[str, Tensor] | None = None
        self.best_loss, self.stale_epochs, self.diverged = math.inf, 0, False
        self.train_losses: list[Tensor] = []
        self.validation_losses: list[Tensor] = []

    def train_dataloader(self) -> Batches:
        return Batches(self.stage, self.global_rank, self.trainer.world_size)

    def val_dataloader(self) -> "_Chunks":
        """All the rows, in every process."""
        size = 1 + _VALIDATION_NUMBERS // sum(part[0].numel() for part in self.stage.validation)
        return _Chunks(self.stage.validation, size)

    def configure_optimizers(self) -> dict[str, Any]:
        settings, parameters = self.settings, dict(self.network.named_parameters())
        decayed = [name for name, value in parameters.items() if value.ndim > 1]
        decayed = [name for name in decayed if "bias" not in name]
        groups = [
            {"params": [parameters.pop(name) for name in decayed]},
            {"params": list(parameters.values()), "weight_decay": 0.0},
        ]
        kind = {"adam": torch.optim.AdamW, "sgd": torch.optim.SGD}[settings.optimizer]
        optimizer = kind(
            groups, lr=settings.learning_rate, weight_decay=settings.weight_decay, fused=True
        )
        if settings.schedule != "cosine":
            return {"optimizer": optimizer}
        total = self.stage.epochs * self.stage.steps

        def factor(step: int) -> float:
            return min((step + 1) / (_WARM_UP * total), (1 + math.cos(math.pi * step / total)) / 2)

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def training_step(self, batch: Examples, _: int) -> Tensor:
        *inputs, targets = batch
        loss = self._loss(self.network(*inputs), targets)
        self.train_losses.append(loss.detach())
        if self.settings.sparsity:
            loss = loss + self.settings.sparsity * self.network.head.input_norm()
        # Each copy gets the gradient that it would get alone.
        return loss * self.settings.copies

    def validation_step(self, batch: Examples, _: int) -> None:
        *inputs, targets = batch
        loss = self._loss(self.network(*inputs).mean(dim=0), targets)
        self.validation_losses.append(loss * (len(targets) / len(self.stage.validation[0])))

    def on_validation_epoch_end(self) -> None:
        train = torch.stack(self.train_losses or self.validation_losses).mean()
        losses = torch.stack([train, torch.stack(self.validation_losses).sum()])
        self.train_losses, self.validation_losses = [], []
        # The same numbers in every process, so that they all stop together.
        train_loss, loss = self.trainer.strategy.reduce(losses, reduce_op="mean").tolist()
        self.stale_epochs += 1
        if loss < self.best_loss:
            self.best_loss, self.stale_epochs = loss, 0
            self.best = deepcopy(self.network.state_dict())
        if self.trainer.sanity_checking:
            return
        self.diverged = not math.isfinite(train_loss + loss)
        if self.stale_epochs >= self.settings.patience or self.diverged:
            self.trainer.should_stop = True
        stuck = self.stale_epochs and self.stale_epochs % _PLATEAU_EPOCHS == 0
        if stuck and self.settings.schedule == "plateau":
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] /= 2
        if not self.diverged:
            self.on_epoch(train_loss, loss)

    def _loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        outputs, targets = outputs.to(targets.dtype), targets.expand_as(outputs)
        if self.settings.loss == "huber":
            return functional.huber_loss(outputs, targets, delta=_HUBER_DELTA)
        return functional.mse_loss(outputs, targets)


class _Chunks:
    """Lightning would take a list of batches for several loaders."""

    def __init__(self, examples: Examples, size: int) -> None:
        self.chunks = list(zip(*(part.split(size) for part in examples), strict=True))

    def __len__(self) -> int:
        return len(self.chunks)

    def __iter__(self) -> Iterator[Examples]:
        return iter(self.chunks)
