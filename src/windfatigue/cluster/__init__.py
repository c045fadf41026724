"""The one way in which work fans out: to threads, local processes or a Dask cluster."""

import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from itertools import islice
from multiprocessing import get_context
from threading import active_count
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from windfatigue.cluster.interrupts import starting_workers
from windfatigue.cluster.messages import Channel
from windfatigue.cluster.watch import ClusterError as ClusterError
from windfatigue.cluster.watch import Watch, unusable
from windfatigue.errors import InputError, collected_warnings, warn

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.5
_LOOK_SECONDS = 0.06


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
    wait on a program; otherwise several workers are local Dask processes. With `quick_start` they
    are plain processes, which start much sooner but are not replaced when lost. `address` names an
    existing Dask scheduler instead, and `slurm` holds the options of jobs to submit. Tasks
    that no worker takes within `wait_minutes` raise a ClusterError.
    """

    # Those that are open, and whose workers may not see this machine's files.
    remote: ClassVar[list["Cluster"]] = []

    def __init__(
        self,
        workers: int | None = None,
        *,
        threads: bool = False,
        quick_start: bool = False,
        address: str | None = None,
        slurm: dict[str, Any] | None = None,
        wait_minutes: float | None = None,
    ) -> None:
        self.workers = workers or available_cores()
        self._threads = threads
        self._quick_start = quick_start
        self._address = address
        self._slurm = slurm
        self._wait_minutes = wait_minutes
        # Of all the workers together, where they are Dask's and on this machine.
        self.local_threads: int | None = None
        self._watch: Watch | None = None
        self._client: Client | None = None
        self._executor: futures.Executor | None = None
        self._preloaded: set[str] = set()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        plain = self._threads or self._quick_start
        if self._address or self._slurm:
            self.remote.append(self)
            self._stack.callback(self.remote.remove, self)
        if self.workers > 1 and not self._threads:
            self._stack.enter_context(_script_not_rerun())
        if self._address or self._slurm or (self.workers > 1 and not plain):
            with ExitStack() as on_failure:
                on_failure.callback(self._stack.close)
                self._watch = self._connect()
                self._client = self._watch.client
                on_failure.pop_all()
            self._executor = self._client.get_executor(pure=False)
        elif self.workers > 1:
            make = futures.ThreadPoolExecutor if self._threads else _plain_processes
            self._executor = make(self.workers)
            self._stack.callback(self._executor.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def threads_each(self) -> int | None:
        """The share of the cores of a task in one of this process's threads; None for any other."""
        in_thread = isinstance(self._executor, futures.ThreadPoolExecutor)
        return max(1, threads_here() // self.workers) if in_thread else None

    def preload(self, modules: Sequence[str]) -> None:
        """Have each worker process import these while the caller goes on, which takes seconds."""
        if self._client is None or self._preloaded.issuperset(modules):
            return
        from distributed import fire_and_forget

        self._preloaded.update(modules)
        for worker in self._client.nthreads():
            options = {"workers": [worker], "allow_other_workers": True, "pure": False}
            fire_and_forget(self._client.submit(_import_all, tuple(modules), **options))

    def channel(self, receive: Callable[[list[Any]], None]) -> Channel:
        """For tasks in threads or under Dask to send messages while they run."""
        try:
            return Channel(self._client, receive)
        except (OSError, AttributeError) as cause:  # a closed client has no scheduler
            raise unusable(cause) from cause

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
        task = partial(_attempt_elsewhere, function)
        if self._client is not None:
            shared = tuple(self._client.submit(_Parcel(value), pure=False) for value in shared)
        waiting = iter(items)
        running: dict[futures.Future[Any], Item] = {}
        if self._watch is not None:
            self._watch.reset()
        while True:
            if self._watch is not None:
                self._watch.look()
                if self._address:  # another's workers come and go
                    self.workers = max(1, self._watch.threads)
            for item in islice(waiting, max(0, self.workers - len(running))):
                try:
                    with starting_workers() if self._quick_start else nullcontext():
                        running[self._executor.submit(task, item, *shared)] = item
                except futures.BrokenExecutor as cause:
                    raise _lost(cause) from None
            if not running:
                return
            done = futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done
            # No finished future is kept, or Dask would run its task again when its worker is lost.
            outcomes = [self._outcome(running.pop(future), future) for future in done]
            del done
            yield from outcomes

    def _outcome(self, item: Item, future: futures.Future[Any]) -> Outcome[Item, Any]:
        try:
            value, error, *messages = future.result()
        except Exception as cause:  # a task's own errors come back as values
            if self._client is not None:
                from distributed import KilledWorker

                if not isinstance(cause, KilledWorker):
                    raise unusable(cause) from cause
            return Outcome(item, error=_lost(cause, bool(self._slurm)))
        if self._watch is not None:
            self._watch.reset(worked=True)
        for message in messages:
            warn(message)
        return Outcome(item, value, error)

    def _connect(self) -> Watch:
        from windfatigue.cluster import dask_clients

        if self._address:
            client = dask_clients.remote_client(self._stack, self._address)
        elif self._slurm:
            return dask_clients.slurm_jobs(
                self._stack, self.workers, self._slurm, self._wait_minutes
            )
        else:
            client = dask_clients.local_client(self._stack, self.workers, threads_here())
            self.local_threads = min(max(threads_here(), self.workers), available_cores())
        return Watch(client, self._wait_minutes)


@contextmanager
def side_by_side(threads: int) -> Iterator[Callable[..., list[Any]]]:
    """Yield a `map` on so many threads, for short steps that release the GIL. It gives a list."""
    with futures.ThreadPoolExecutor(threads) as pool:
        run: Callable[..., Iterator[Any]] = pool.map if threads > 1 else map
        yield lambda function, items: list(run(function, items))


@contextmanager
def considerate_threads() -> Iterator[None]:
    """If another program keeps a core busy, have OpenMP's threads sleep while they wait.

    They spin by default, which is quicker on an idle machine. On a busy one a thread so spends its
    turn waiting for another that needs that turn. OpenMP reads this as a library is loaded.
    """
    import psutil

    chosen = os.environ.keys() & {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"}
    with ExitStack() as undo:
        if sys.platform == "linux" and threads_here() > 1 and not chosen:
            percent = dict(enumerate(psutil.cpu_percent(_LOOK_SECONDS, percpu=True)))
            if sum(percent.get(core, 0) for core in os.sched_getaffinity(0)) > 50:
                os.environ["GOMP_SPINCOUNT"] = "100"
                undo.callback(os.environ.pop, "GOMP_SPINCOUNT", None)
        yield


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """A new process first runs its parent's script, and all of it unless that has a main guard.

    Our tasks need nothing from there, and Python skips a script whose module is named `__main__`.
    """
    script = sys.modules["__main__"]
    before = getattr(script, "__spec__", None)
    script.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = before


def _plain_processes(workers: int) -> futures.Executor:
    """They ignore Ctrl-C, which reaches them too: the caller stops them."""
    # A fork imports nothing again. It is safe only with no other thread, and Arrow hides its own.
    forks = sys.platform == "linux" and active_count() == 1 and "pyarrow" not in sys.modules
    context = get_context("fork") if forks else get_context("spawn")
    pool = futures.ProcessPoolExecutor(workers, context, _set_signals)
    if forks:
        with starting_workers():
            pool.submit(int)  # All start now, before a progress bar has its thread.
    return pool


def _set_signals() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A fork has its parent's handler.


def _lost(cause: Exception, in_job: bool = False) -> InputError:
    remedy = "If memory ran out, use fewer workers."
    if in_job:
        remedy = "If its job ran out of time or memory, raise cluster.job.walltime or .memory."
    return InputError(
        f"A worker was lost ({type(cause).__name__}: {str(cause).rstrip('.')}). {remedy}"
    )


@dataclass(frozen=True)
class _Parcel:
    """A value as a task: unlike scattered data, the scheduler can send it again to a new worker."""

    value: Any

    def __call__(self) -> Any:
        return self.value


def _import_all(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)


def _attempt(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Exception | None]:
    try:
        return function(*arguments), None
    except Exception as error:
        return None, error


def _attempt_elsewhere(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    with collected_warnings() as messages:
        outcome = _attempt(function, *arguments)
    return (*outcome, *messages)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_here() -> int:
    """How many threads one task may use in this process."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) else available_cores()
