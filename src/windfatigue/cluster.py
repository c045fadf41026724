"""The one way in which work fans out: to threads, local processes or a Dask cluster."""

import logging
import os
import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from windfatigue.errors import InputError, collected_warnings, warn

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 15
_POLL_SECONDS = 2
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_here() -> int:
    """How many threads one task may use in this process."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) else available_cores()


def visible_gpus() -> list[str]:
    """Found without PyTorch, which must not start CUDA before a worker has been given its GPU."""
    if (named := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [gpu for gpu in named.split(",") if gpu]
    if (program := shutil.which("nvidia-smi")) is None:
        return []
    lines = subprocess.run([program, "-L"], capture_output=True, text=True, check=False).stdout
    return [str(index) for index in range(lines.count("UUID: GPU"))]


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
    existing Dask scheduler instead, and `slurm` holds the options of jobs to submit.
    """

    def __init__(
        self,
        workers: int | None = None,
        *,
        threads: bool = False,
        address: str | None = None,
        slurm: dict[str, Any] | None = None,
    ) -> None:
        self.workers = workers or available_cores()
        self._threads = threads
        self._address = address
        self._slurm = None if slurm is None else dict(slurm)
        self._client: Client | None = None
        self._executor: futures.Executor | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self._address or self._slurm or (self.workers > 1 and not self._threads):
            with ExitStack() as on_failure:
                on_failure.callback(self._stack.close)
                self._client = self._connect()
                on_failure.pop_all()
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
        task = partial(_attempt_elsewhere, function)
        if self._client is not None:
            shared = tuple(self._client.submit(_Parcel(value), pure=False) for value in shared)
        waiting = iter(items)
        running: dict[futures.Future[Any], Item] = {}
        while True:
            if self._client is not None and self._address:  # workers come and go
                self.workers = max(1, sum(self._client.nthreads().values()))
            for item in islice(waiting, max(0, self.workers - len(running))):
                running[self._executor.submit(task, item, *shared)] = item
            if not running:
                return
            for future in futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done:
                yield self._outcome(running.pop(future), future)

    @staticmethod
    def _outcome(item: Item, future: futures.Future[Any]) -> Outcome[Item, Any]:
        try:
            value, error, *messages = future.result()
        except Exception as lost:
            cause = f"Its worker was lost, as when memory runs out ({type(lost).__name__}: {lost})"
            return Outcome(item, error=InputError(cause))
        for message in messages:
            warn(message)
        return Outcome(item, value, error)

    def _connect(self) -> "Client":
        from distributed import Client

        if self._address is None:
            pool = self._local_pool() if self._slurm is None else self._slurm_pool(self._slurm)
            client = self._stack.enter_context(Client(pool))
            if self._slurm is None and len(gpus := visible_gpus()) > 1:
                client.register_plugin(_gpu_plugin(gpus))
            return client
        try:
            client = self._stack.enter_context(Client(self._address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self._address}: {error}. "
                "Start one with `dask scheduler`, or correct the address."
            ) from None
        if not client.nthreads():
            logger.info("Waiting for a worker to join %s", self._address)
        return client

    def _local_pool(self) -> Any:
        from distributed import LocalCluster

        threads = max(1, threads_here() // self.workers)
        # The workers, and any that replace them, inherit these.
        self._stack.callback(_restore_environment, dict(os.environ))
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(threads)))
        pool = LocalCluster(
            n_workers=self.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        return self._stack.enter_context(pool)

    def _slurm_pool(self, options: dict[str, Any]) -> Any:
        try:
            from dask_jobqueue import SLURMCluster
        except ModuleNotFoundError:
            raise InputError(
                "cluster=slurm needs dask-jobqueue. Install windfatigue's `slurm` extra."
            ) from None
        if shutil.which("sbatch") is None:
            raise InputError("cluster=slurm needs `sbatch`, so run it on the cluster's login node.")
        # A job is one worker that takes one task at a time, with all the job's cores.
        cores = options.pop("cores")
        exports = [f"export {name}={cores}" for name in _THREAD_LIMITS]
        options["job_script_prologue"] = [*options.get("job_script_prologue", ()), *exports]
        pool = SLURMCluster(cores=1, processes=1, job_cpu=cores, nanny=False, **options)
        self._stack.enter_context(pool).scale(jobs=self.workers)
        logger.info("Asked SLURM for %d jobs. Work starts when the first does.", self.workers)
        return pool


def _restore_environment(environment: dict[str, str]) -> None:
    for name in set(os.environ) - set(environment):
        del os.environ[name]
    os.environ.update(environment)


def _gpu_plugin(gpus: list[str]) -> Any:
    from distributed import WorkerPlugin

    class OneGpuEach(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            os.environ["CUDA_VISIBLE_DEVICES"] = gpus[int(worker.name) % len(gpus)]

    return OneGpuEach()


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


def _attempt_elsewhere(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    with collected_warnings() as messages:
        outcome = _attempt(function, *arguments)
    return (*outcome, *messages)
