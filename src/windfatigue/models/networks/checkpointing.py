"""Lightning's checkpoints, taken by time and only where training can go on exactly.

Its own ModelCheckpoint also saves on an epoch's last batch and amid accumulated gradients, and
writes on the worker's disk, which the next command may never see.
"""

import time
from collections.abc import Callable
from io import BytesIO
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.plugins.io import TorchCheckpointIO

SECONDS_BETWEEN_CHECKPOINTS = 5.0
# Stands for a file's path.
IN_MEMORY = "windfatigue-stage.ckpt"


class TimedCheckpoint(Checkpoint):
    def __init__(self) -> None:
        self.saved_at = time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, _: Any, __: Any, ___: Any, index: int) -> None:
        done = index + 1
        if done < trainer.num_training_batches and done % trainer.accumulate_grad_batches == 0:
            self.on_train_epoch_end(trainer)

    def on_train_epoch_end(self, trainer: Trainer, *_: Any) -> None:
        due = time.monotonic() - self.saved_at >= SECONDS_BETWEEN_CHECKPOINTS
        # Lightning does not store that a training is about to stop.
        goes_on = not trainer.should_stop and trainer.global_step != trainer.max_steps
        if trainer.strategy.broadcast(due and goes_on):
            trainer.save_checkpoint(IN_MEMORY)
            self.saved_at = time.monotonic()


class CheckpointsAsBytes(TorchCheckpointIO):
    """Those of a user's own ModelCheckpoint still go to their files."""

    def __init__(self, save: Callable[[bytes], None], start: dict[str, Any] | None) -> None:
        self.save, self.start = save, start

    def load_checkpoint(self, *_: Any, **__: Any) -> dict[str, Any] | None:
        return self.start

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        if path == IN_MEMORY:
            self.save(dumped(checkpoint))
        else:
            super().save_checkpoint(checkpoint, path, storage_options)


def dumped(checkpoint: dict[str, Any]) -> bytes:
    torch.save(checkpoint, buffer := BytesIO())
    return buffer.getvalue()


def loaded(content: bytes) -> dict[str, Any]:
    """Only tensors and plain values: no code in it can run."""
    return torch.load(BytesIO(content), map_location="cpu", weights_only=True)
