"""Keeping Ctrl-C from where it does harm: from workers, and from a step that must be whole."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver the first Ctrl-C or SIGTERM when the block has ended, and a second at once."""
    if threading.current_thread() is not threading.main_thread():  # no signal arrives elsewhere
        yield
        return
    held: list[int] = []
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def hold(number: int, _: object) -> None:
        held.append(number)
        restore()

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        restore()
    if held:
        signal.raise_signal(held[0])


@contextmanager
def starting_workers() -> Iterator[None]:
    """Processes and threads that start meanwhile are deaf to Ctrl-C, and leave it to the caller.

    A terminal sends it to them too, and each would answer with a traceback.
    """
    with uninterrupted():
        if sys.platform == "win32":  # which has no signal masks
            yield
            return
        resource_tracker.ensure_running()  # starting that later would clear the mask
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
