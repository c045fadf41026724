"""Running a stage under a Lightning Trainer, quietly, in this process or in several.

Lightning's own launchers either run the whole command again or train out of the caller's sight.
Here the caller is rank 0, so curves, pruning and Ctrl-C work as they do with one device.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import socket
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.accelerators import CUDAAccelerator, MPSAccelerator
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from torch import distributed

from windfatigue.errors import InputError
from windfatigue.models.family import TrainerSettings
from windfatigue.models.networks.stage import Stage, StageModule

_SECONDS_TO_FINISH = 10


@contextmanager
def process_group(size: int, backend: str, work: Callable[[int], object]) -> Iterator[None]:
    """While the block runs as rank 0, each other rank runs `work(rank)` in a process of its own."""
    if multiprocessing.current_process().daemon:
        raise InputError(
            "A worker of a sweep or cluster cannot start the processes that trainer.devices="
            f"{size} needs. Use trainer.devices=1, or a single worker."
        )
    # Plain pickling copies the tensors; that of multiprocessing would share the weights' memory.
    payload = pickle.dumps(work)
    context = _context()
    with ExitStack() as stack:
        store = str(Path(stack.enter_context(TemporaryDirectory())) / "store")
        others, pipes = [], []
        for rank in range(1, size):
            pipe, their_end = context.Pipe(duplex=False)
            arguments = (their_end, payload, store, rank, size, backend)
            others.append(context.Process(target=_serve, args=arguments, daemon=True))
            others[-1].start()
            stack.callback(others[-1].join)
            stack.callback(others[-1].kill)
            their_end.close()
            pipes.append(stack.enter_context(pipe))
        try:
            for pipe in pipes:
                pipe.recv()
        except EOFError:
            raise InputError(
                f"A process for trainer.devices={size} ended as it started. In a script of your "
                'own, train under `if __name__ == "__main__":`, or use trainer.devices=1.'
            ) from None
        _join(store, 0, size, backend)
        stack.callback(distributed.destroy_process_group)
        try:
            yield
        except BaseException:
            # Before the group goes, or each would report the loss of its peer.
            for process in others:
                process.kill()
            raise
        for process in others:
            process.join(_SECONDS_TO_FINISH)


def _context() -> Any:
    """A fork server imports Lightning once, instead of once for each fold and stage."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([f"{__package__}.training", "torch._dynamo"])
    return context


def _serve(ready: Connection, work: bytes, store: str, rank: int, size: int, backend: str) -> None:
    # Ctrl-C reaches every process in the terminal, and rank 0 answers for all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    torch.set_num_threads(1)
    run = pickle.loads(work)
    ready.send(rank)
    _join(store, rank, size, backend)
    run(rank)
    distributed.destroy_process_group()


def _join(store: str, rank: int, size: int, backend: str) -> None:
    """Meet through a file and talk over loopback, so that no port is open to the network."""
    with suppress(OSError, StopIteration):
        loopback = next(name for _, name in socket.if_nameindex() if name in ("lo", "lo0"))
        for library in ("GLOO", "NCCL"):
            os.environ.setdefault(f"{library}_SOCKET_IFNAME", loopback)
    meeting = distributed.FileStore(store, size)
    distributed.init_process_group(backend, store=meeting, rank=rank, world_size=size)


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
