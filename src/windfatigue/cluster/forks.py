"""Using a second core while this process imports, which holds the GIL."""

import gc
import os
import pickle
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from threading import active_count
from typing import TypeVar

from windfatigue.cluster import threads_here

T = TypeVar("T")


def while_importing(modules: Sequence[str], task: Callable[[], T]) -> T:
    """The result of `task`, which changes nothing and starts no threads, from a fork if that pays.

    If it fails there, it runs again here, so that its error is raised as any other.
    """
    lacking = [name for name in modules if name not in sys.modules]
    # Arrow's and BLAS's idle threads are not counted, and both libraries provide for a fork.
    if not (lacking and sys.platform == "linux" and active_count() == 1 and threads_here() > 1):
        return task()
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as answer, os.fdopen(writing, "wb") as sender:
        try:
            child = os.fork()
        except OSError:
            return task()
        if not child:
            try:
                gc.disable()  # it would copy each page that it walks over
                answer.close()
                pickle.dump(task(), sender)
                sender.close()
            finally:
                os._exit(0)
        try:
            sender.close()
            for name in lacking:
                import_module(name)
            with suppress(EOFError, pickle.UnpicklingError):
                result: T = pickle.load(answer)
                return result
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # if SIGCHLD is ignored
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    return task()
