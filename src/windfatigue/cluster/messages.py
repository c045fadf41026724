"""Messages from running tasks to the process that started them."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from queue import SimpleQueue
from typing import Any, Self

from windfatigue.cluster.interrupts import starting_workers

_SECONDS_BETWEEN_DELIVERIES = 2
_SECONDS_TO_CLOSE = 5


class Channel:
    """A context manager. Tasks call `send`, and a thread here gives `receive` what has come.

    A message is a list of texts, numbers and bytes. `client` is Dask's, or None for tasks that run
    in this process.
    """

    def __init__(self, client: Any, receive: Callable[[list[Any]], None]) -> None:
        self._receive, self._remote = receive, client is not None
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._queue: Any = SimpleQueue()
        self.send: Callable[[Any], None] = self._queue.put
        if client is not None:
            from distributed import Queue

            self._queue = Queue(client=client)
            self.send = _Sender(self._queue.name)

    def __enter__(self) -> Self:
        with starting_workers():
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(_SECONDS_TO_CLOSE)

    def deliver(self) -> None:
        """Return once all that was sent so far has been received."""
        with self._lock:
            if not self._remote:
                self._receive([self._queue.get() for _ in range(self._queue.qsize())])
                return
            with suppress(OSError, AttributeError):  # the tasks meet a lost scheduler, and say so
                self._receive(self._queue.get(batch=True))

    def _listen(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_SECONDS_BETWEEN_DELIVERIES)
            with suppress(Exception):  # as when the client closes meanwhile
                self.deliver()
                if closing and self._remote:
                    self._queue.close()


@dataclass
class _Sender:
    name: str

    @cached_property
    def _queue(self) -> Any:
        from distributed import Queue, get_client

        return Queue(self.name, get_client())

    def __call__(self, message: Any) -> None:
        from distributed import get_worker

        # Dask lets a task run on when its caller has died, and the next command would wait for it.
        worker = get_worker()
        task = worker.state.tasks.get(worker.get_current_task())
        if task is not None and task.state == "cancelled":
            raise CancelledError
        self._queue.put(message)
