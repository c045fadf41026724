"""Training a network with Lightning: one stage's loss, optimiser and batches, and running it."""

import hashlib
import logging
import math
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.accelerators import CUDAAccelerator, MPSAccelerator
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from torch import Tensor, distributed
from torch.nn import functional

from windfatigue.datasets.series import SeriesView
from windfatigue.errors import InputError, warn
from windfatigue.models.family import Checkpoints
from windfatigue.models.networks.checkpointing import (
    IN_MEMORY,
    CheckpointsAsBytes,
    TimedCheckpoint,
    dumped,
    loaded,
)
from windfatigue.models.networks.components import components
from windfatigue.models.networks.layers import Network, as_tensor
from windfatigue.models.networks.processes import process_group
from windfatigue.models.networks.settings import NetworkSettings
from windfatigue.models.trainer import TrainerSettings

# A network's inputs, then the targets, each with the rows first.
Examples = tuple[Tensor | SeriesView, ...]
Batch = tuple[Tensor, ...]

# Errors beyond this, in standard deviations of the target, count linearly in the Huber loss.
_HUBER_DELTA = 0.1
_WARM_UP = 0.05
_PLATEAU_EPOCHS = 10
_VALIDATION_NUMBERS = 1_000_000
_PROGRESS = ("best", "best_loss", "stale_epochs", "diverged", "history")
_SET_HERE = {"strategy", "max_epochs", "callbacks", "logger"}


@dataclass(frozen=True)
class TrainingStage:
    """`keep_start` lets the weights from before the first step win, if they validate best."""

    network: Network
    settings: NetworkSettings
    train: Examples
    validation: Examples
    seed: int
    keep_start: bool = False

    @property
    def row_numbers(self) -> int:
        return sum(math.prod(part.shape[1:]) for part in self.train)

    @property
    def batch_size(self) -> int:
        rows = len(self.train[0])
        usual = min(max(rows // 16, 64), self.settings.largest_batch)
        return min(self.settings.batch_size or usual, rows)

    @property
    def steps(self) -> int:
        """In an epoch."""
        return math.ceil(len(self.train[0]) / self.batch_size)

    @property
    def epochs(self) -> int:
        limit = self.settings.max_steps
        return min(self.settings.max_epochs, math.ceil(limit / self.steps) if limit else 2**62)

    @property
    def name(self) -> str:
        """Tells the stages of one fit apart, before they are trained."""
        digest = hashlib.sha256(f"{self.settings!r} {self.seed} {self.keep_start}".encode())
        for values in (as_tensor(self.train[-1]), *self.network.state_dict().values()):
            digest.update(values.numpy().tobytes())
        return digest.hexdigest()[:12]


class Batches:
    """This process's share of each batch, in a new order every epoch.

    Indexing whole tensors is many times quicker than a DataLoader's gathering of single rows.
    """

    def __init__(self, module: "TrainingModule") -> None:
        self.module, self.stage = module, module.stage
        self.rank, self.processes = module.global_rank, module.trainer.world_size
        self.random, self.drawn = torch.Generator().manual_seed(self.stage.seed), 0

    def __len__(self) -> int:
        return self.stage.steps

    def __iter__(self) -> Iterator[Batch]:
        # After a checkpoint, this passes over the epochs and batches that are done.
        while self.drawn <= self.module.current_epoch:
            self.order = torch.randperm(len(self.stage.train[0]), generator=self.random)
            self.drawn += 1
        for batch in self.order.tensor_split(len(self))[len(self.module.train_losses) :]:
            # Every process must take every step, even when a batch has too few rows to go round.
            share = batch[self.rank % len(batch) :: self.processes]
            yield _batch(self.stage.train, share)


class ValidationBatches:
    """All the rows, in every process."""

    def __init__(self, stage: TrainingStage) -> None:
        self.examples, size = stage.validation, 1 + _VALIDATION_NUMBERS // stage.row_numbers
        self.parts = torch.arange(len(self.examples[0])).split(size)

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[Batch]:
        return (_batch(self.examples, rows) for rows in self.parts)


def _batch(examples: Examples, rows: Tensor) -> Batch:
    return tuple(
        part[rows] if isinstance(part, Tensor) else as_tensor(part.take(rows.numpy()))
        for part in examples
    )


class TrainingModule(LightningModule):
    """`on_epoch` gets each epoch's training and validation loss. `best` holds the best weights."""

    def __init__(self, stage: TrainingStage, on_epoch: Callable[[float, float], None]) -> None:
        super().__init__()
        self.stage, self.settings, self.on_epoch = stage, stage.settings, on_epoch
        self.network = stage.network
        # Lightning's `log` is slow, and serves only a user's callbacks and loggers.
        self.logs = False
        self.best: dict[str, Tensor] | None = None
        self.best_loss, self.stale_epochs, self.diverged = math.inf, 0, False
        self.train_losses: list[Tensor] = []
        self.validation_losses: list[Tensor] = []
        self.history: list[tuple[float, float]] = []

    def progress(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PROGRESS}

    def resume(self, progress: dict[str, Any]) -> None:
        for name in _PROGRESS:
            setattr(self, name, progress[name])
        for losses in self.history:
            self.on_epoch(*losses)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        states = [(torch.get_rng_state(), [loss.cpu() for loss in self.train_losses])]
        states *= self.trainer.world_size
        if len(states) > 1:
            distributed.all_gather_object(states, states[0])
        checkpoint |= {"progress": self.progress(), "ranks": states}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.resume(checkpoint["progress"])
        random, self.train_losses = checkpoint["ranks"][self.global_rank]
        torch.set_rng_state(random)

    def on_train_start(self) -> None:
        self.train_losses = [loss.to(self.device) for loss in self.train_losses]

    def train_dataloader(self) -> Batches:
        return Batches(self)

    def val_dataloader(self) -> ValidationBatches:
        return ValidationBatches(self.stage)

    def configure_optimizers(self) -> dict[str, Any]:
        settings, parameters = self.settings, dict(self.network.named_parameters())
        decayed = [name for name, value in parameters.items() if value.ndim > 1]
        decayed = [name for name in decayed if "bias" not in name]
        groups = [
            {"params": [parameters.pop(name) for name in decayed]},
            {"params": list(parameters.values()), "weight_decay": 0.0},
        ]
        kind = {"adam": torch.optim.AdamW, "sgd": torch.optim.SGD}[settings.optimizer]
        # In mixed precision, Lightning cannot clip the gradients of a fused optimiser.
        fused = not (self.trainer.gradient_clip_val and "mixed" in self.trainer.precision)
        optimizer = kind(
            groups, lr=settings.learning_rate, weight_decay=settings.weight_decay, fused=fused
        )
        if settings.schedule != "cosine":
            return {"optimizer": optimizer}
        total = self.trainer.estimated_stepping_batches

        def factor(step: int) -> float:
            return min((step + 1) / (_WARM_UP * total), (1 + math.cos(math.pi * step / total)) / 2)

        cosine = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}

    def training_step(self, batch: Batch, _: int) -> Tensor:
        *inputs, targets = batch
        loss = self._loss(self.network(*inputs), targets)
        self.train_losses.append(loss.detach())
        if self.settings.sparsity:
            loss = loss + self.settings.sparsity * self.network.head.input_norm()
        # Each copy gets the gradient that it would get alone.
        return loss * self.settings.copies

    def validation_step(self, batch: Batch, _: int) -> None:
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
        if self.logs:
            named = {"train_loss": train_loss, "validation_loss": loss, "val_loss": loss}
            self.log_dict(named, prog_bar=True)
        self.diverged = not math.isfinite(train_loss + loss)
        if self.stale_epochs >= self.settings.patience or self.diverged:
            self.trainer.should_stop = True
        stuck = self.stale_epochs and self.stale_epochs % _PLATEAU_EPOCHS == 0
        if stuck and self.settings.schedule == "plateau":
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] /= 2
        if not self.diverged:
            self.history.append((train_loss, loss))
            self.on_epoch(train_loss, loss)

    def _loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        outputs, targets = outputs.to(targets.dtype), targets.expand_as(outputs)
        if self.settings.loss == "huber":
            return functional.huber_loss(outputs, targets, delta=_HUBER_DELTA)
        return functional.mse_loss(outputs, targets)


def train(
    stage: TrainingStage,
    trainer: TrainerSettings,
    on_epoch: Callable[[float, float], None],
    checkpoints: Checkpoints | None = None,
) -> None:
    """Leave the stage's network with its best weights, on the CPU and in single precision."""
    trainer = _resolved(trainer)
    checkpoints = checkpoints and checkpoints.of(stage.name)
    save, start = checkpoints.save if checkpoints else None, _start(checkpoints)
    if start and "state_dict" not in start:  # the stage had ended
        (module := TrainingModule(stage, on_epoch)).resume(start["progress"])
    elif trainer.devices == 1:
        module = _run(stage, trainer, start, save, 0, on_epoch)
    else:
        backend = "nccl" if trainer.accelerator == "cuda" else "gloo"
        others = partial(_run, stage, trainer, start, _ignore if save else None)
        with process_group(trainer.devices, backend, others):
            module = _run(stage, trainer, start, save, 0, on_epoch)
    if module.diverged or module.best is None:
        raise InputError(
            f"The fit of model={stage.settings.family} diverged: its loss is not finite. "
            "Lower its learning rate, and keep model.scaler=standard."
        )
    if save:
        save(dumped({"progress": module.progress()}))
    stage.network.load_state_dict(module.best)
    stage.network.to("cpu", torch.float32).eval()


def _start(checkpoints: Checkpoints | None) -> dict[str, Any] | None:
    try:
        return loaded(content) if checkpoints and (content := checkpoints.load()) else None
    except pickle.UnpicklingError:
        warn(
            "A network starts afresh, as its checkpoint cannot be loaded safely. Let the "
            "state_dict of each callback hold only tensors and plain values."
        )
        return None


def _ignore(*_: object) -> None:
    """Only rank 0 reports and saves."""


def _resolved(trainer: TrainerSettings) -> TrainerSettings:
    """With the accelerator named, once it is known to have the devices and the precision."""
    gpus = {"cuda": CUDAAccelerator, "mps": MPSAccelerator}
    name: str = trainer.accelerator
    if name in ("auto", "gpu"):
        fallback = "cpu" if name == "auto" else "cuda"
        name = next((key for key, gpu in gpus.items() if gpu.is_available()), fallback)
    if name in gpus:
        count = gpus[name].auto_device_count() if gpus[name].is_available() else 0
        if count < trainer.devices:
            raise InputError(
                f"trainer.accelerator={trainer.accelerator} with trainer.devices={trainer.devices} "
                f"needs that many GPUs, and PyTorch finds {count}. Ask for fewer, or use "
                "trainer.accelerator=cpu."
            )
    if (name, trainer.precision) == ("mps", "64-true"):
        raise InputError("Apple GPUs have no double precision. Use trainer.precision=32-true.")
    return trainer.replace(accelerator=name)


def _run(
    stage: TrainingStage,
    settings: TrainerSettings,
    start: dict[str, Any] | None,
    save: Callable[[bytes], None] | None,
    rank: int,
    on_epoch: Callable[[float, float], None] = _ignore,
) -> TrainingModule:
    module = TrainingModule(stage, on_epoch)
    with _contained(), _refusals_explained(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(stage.seed + rank)
        stage.network.train()
        callbacks, loggers = components(settings, "callbacks"), components(settings, "logger")
        module.logs = bool(callbacks or loggers)
        callbacks += [TimedCheckpoint()] if save else []
        if settings.precision == "64-true":  # else a checkpoint is rounded as it is loaded
            module.double()
        trainer = Trainer(
            **settings.model_dump(exclude_none=True, exclude=_SET_HERE),
            strategy=DDPStrategy() if settings.devices > 1 else "auto",
            # Naming the environment keeps Lightning from joining a Slurm or MPI job that it is in.
            plugins=[_Environment(rank), CheckpointsAsBytes(save or _ignore, start)],
            max_epochs=stage.epochs,
            num_sanity_val_steps=-1 if stage.keep_start and not start else 0,
            use_distributed_sampler=False,
            callbacks=callbacks,
            logger=loggers or False,
            enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
            enable_progress_bar=any(isinstance(each, ProgressBar) for each in callbacks),
            enable_model_summary=False,
        )
        try:
            trainer.fit(module, ckpt_path=IN_MEMORY if start else None)
        except SystemExit as stop:
            # Lightning turns Ctrl-C into an exit.
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
    return module


class _Environment(LightningEnvironment):
    """Tells Lightning that the processes are there already, so that it starts none."""

    def __init__(self, rank: int) -> None:
        super().__init__()
        self.rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.rank

    def node_rank(self) -> int:
        return 0


@contextmanager
def _refusals_explained() -> Iterator[None]:
    try:
        yield
    except (MisconfigurationException, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "conditioned on metric" not in str(error):
            raise
        raise InputError(f"Lightning refuses the keys under trainer. {error}") from error


@contextmanager
def _contained() -> Iterator[None]:
    """Silence Lightning. Restore Ctrl-C too, which it leaves ignored after an interrupt."""
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|torch")
        for logger in map(logging.getLogger, ("pytorch_lightning", "lightning_fabric")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        handler = signal.getsignal(signal.SIGINT)
        if handler is not None and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, handler)
        yield
