"""The processes of a training on several devices.

Lightning's own launchers either run the whole command again or train out of the caller's sight.
Here the caller is rank 0, so curves, pruning and Ctrl-C work as they do with one device.
"""

import multiprocessing
import os
import pickle
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from torch import distributed

from windfatigue.errors import InputError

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
