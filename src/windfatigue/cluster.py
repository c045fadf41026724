"""The one way in which work fans out: to threads, local processes or a Dask cluster."""

import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from windfatigue.errors import InputError, InputWarning, collected_warnings

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 15


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Outcome(Generic[Item, Result]):
    """What became of one item. A failure is held here, so that it does not stop the others."""

    item: Item
    value: Result | None = None
    error: Exception | None = None

    def result(self) -> Result:
        if self.error is not None:
            raise self.error
        return self.value  # type: ignore[return-value]


class Cluster:
    """Workers, as a context manager.

    With one worker, tasks run in the caller. `threads=True` suits tasks that release the GIL or
    wait on a program; otherwise several workers are local Dask processes. `address` names an
    existing Dask scheduler instead.
    """

    def __init__(
        self, workers: int | None = None, *, threads: bool = False, address: str | None = None
    ) -> None:
        self.workers = workers or available_cores()
        self._threads = threads
        self._address = address
        self._client: Client | None = None
        self._executor: futures.Executor | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self._address or (self.workers > 1 and not self._threads):
            self._client = self._connect()
            self._executor = self._client.get_executor(pure=False)
        elif self.workers > 1:
            self._executor = futures.ThreadPoolExecutor(self.workers)
            self._stack.callback(self._executor.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def map(
        self, function: Callable[..., Result], items: Iterable[Item], *shared: Any
    ) -> Iterator[Outcome[Item, Result]]:
        """Yield the outcome of `function(item, *shared)` for each item, as they finish.

        Items are drawn only as workers become free, so memory does not grow with their number,
        and a generator may choose the next from the outcomes so far. `shared` values travel to
        each worker once.
        """
        if self._executor is None:
            for item in items:
                yield Outcome(item, *_attempt(function, item, *shared))
            return
        task: Callable[..., Any] = partial(_attempt, function)
        if self._client is not None:
            task = partial(_attempt_remotely, function)
            shared = tuple(self._client.submit(_Parcel(value), pure=False) for value in shared)
        waiting = iter(items)
        running: dict[futures.Future[Any], Item] = {}
        while True:
            for item in islice(waiting, self.workers - len(running)):
                running[self._executor.submit(task, item, *shared)] = item
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield self._outcome(running.pop(future), future)

    @staticmethod
    def _outcome(item: Item, future: futures.Future[Any]) -> Outcome[Item, Any]:
        try:
            value, error, *messages = future.result()
        except Exception as lost:  # the task's workers died
            return Outcome(item, error=lost)
        for message in messages:
            warnings.warn(message, InputWarning, stacklevel=1)
        return Outcome(item, value, error)

    def _connect(self) -> "Client":
        from distributed import Client, LocalCluster

        if self._address is None:
            threads = str(max(1, available_cores() // self.workers))
            local = LocalCluster(
                n_workers=self.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env={"OMP_NUM_THREADS": threads},
            )
            return self._stack.enter_context(Client(self._stack.enter_context(local)))
        try:
            client = self._stack.enter_context(Client(self._address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self._address}: {error}. "
                "Start one with `dask scheduler`, or correct the address."
            ) from None
        self.workers = max(1, sum(client.nthreads().values()))
        return client


@dataclass(frozen=True)
class _Parcel:
    """A value as a task: unlike scattered data, the scheduler can send it again to a new worker."""

    value: Any

    def __call__(self) -> Any:
        return self.value


def _attempt(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Exception | None]:
    try:
        return function(*arguments), None
    except Exception as error:
        return None, error


def _attempt_remotely(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    with collected_warnings() as messages:
        outcome = _attempt(function, *arguments)
    return (*outcome, *messages)
