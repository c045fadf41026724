"""Runs a stage under a Lightning Trainer, quietly, in this process and on any further devices."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.accelerators import CUDAAccelerator, MPSAccelerator
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy

from windfatigue.errors import InputError
from windfatigue.models.family import TrainerSettings
from windfatigue.models.networks.processes import process_group
from windfatigue.models.networks.stage import Stage, StageModule


def train(stage: Stage, trainer: TrainerSettings, on_epoch: Callable[[float, float], None]) -> None:
    """Leave the stage's network with its best weights, on the CPU and in single precision."""
    trainer = _resolved(trainer)
    if trainer.devices == 1:
        module = _run(stage, trainer, 0, on_epoch)
    else:
        backend = "nccl" if trainer.accelerator == "cuda" else "gloo"
        with process_group(trainer.devices, backend, partial(_run, stage, trainer)):
            module = _run(stage, trainer, 0, on_epoch)
    if module.diverged or module.best is None:
        raise InputError(
            f"The fit of model={stage.settings.family} diverged: its loss is not finite. "
            "Lower its learning rate, and keep model.scaler=standard."
        )
    stage.network.load_state_dict(module.best)
    stage.network.to("cpu", torch.float32).eval()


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
    stage: Stage,
    settings: TrainerSettings,
    rank: int,
    on_epoch: Callable[[float, float], None] = lambda *_: None,
) -> StageModule:
    module, watch = StageModule(stage, on_epoch), _InterruptWatch()
    with _quiet(), _signals_kept(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(stage.seed + rank)
        stage.network.train()
        trainer = Trainer(
            accelerator=settings.accelerator,
            devices=settings.devices,
            precision=settings.precision,
            strategy=DDPStrategy() if settings.devices > 1 else "auto",
            # Naming the environment keeps Lightning from joining a Slurm or MPI job that it is in.
            plugins=[_Environment(rank)],
            max_epochs=stage.epochs,
            num_sanity_val_steps=-1 if stage.keep_start else 0,
            use_distributed_sampler=False,
            callbacks=[watch],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        try:
            trainer.fit(module)
        except SystemExit:
            if watch.interrupted:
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


class _InterruptWatch(Callback):
    """Lightning turns Ctrl-C into an exit. This notes it, so that it can be raised again."""

    interrupted = False

    def on_exception(self, trainer: Trainer, module: object, exception: BaseException) -> None:
        self.interrupted = isinstance(exception, KeyboardInterrupt)


@contextmanager
def _signals_kept() -> Iterator[None]:
    """After an interrupt, Lightning leaves Ctrl-C ignored."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|torch")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
