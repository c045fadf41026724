"""Watching Dask's workers, so that a wait for one is reported, and ends."""

import logging
import time
from typing import TYPE_CHECKING, Any

from windfatigue.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_QUIET_SECONDS = 5.0
_WAIT_SECONDS = 120.0
_ANSWER_SECONDS = 120.0


class ClusterError(InputError):
    """The cluster itself has failed, which is no fault of any one item."""


def unusable(cause: Exception) -> ClusterError:
    said = str(cause).partition("\n")[0].rstrip(".")
    return ClusterError(
        f"The Dask cluster cannot do the work ({type(cause).__name__}: {said}). Check that its "
        "scheduler is up, and that it and the workers have this release of windfatigue and Dask."
    )


class Watch:
    def __init__(self, client: "Client", wait_minutes: float | None) -> None:
        self.client = client
        # Of the workers that take tasks.
        self.threads = 0
        self._limit = wait_minutes and 60 * wait_minutes
        self._next_look = 0.0
        self.reset()

    def reset(self, worked: bool = False) -> None:
        """A wait counts from now. `worked` tells that a worker has seen a task through."""
        self._since, self._next_report = time.monotonic(), _QUIET_SECONDS

    def look(self) -> None:
        """Call it often while tasks are out. It raises once they have waited for too long."""
        if time.monotonic() < self._next_look:
            return
        try:  # `scheduler_info` hides a failure, and all but a few workers
            found = self.client.sync(
                self.client.scheduler.identity, callback_timeout=_ANSWER_SECONDS
            )
        except (OSError, AttributeError) as error:  # a closed client has no scheduler
            raise unusable(error) from error
        self._next_look = time.monotonic() + _LOOK_SECONDS
        workers = list(found["workers"].values())
        self.threads = sum(each["nthreads"] for each in workers if each["status"] == "running")
        paused = [each for each in workers if each["status"] == "paused"]
        self.tend()
        # A paused worker ends the task that it has begun, and keeps those that it has not.
        stuck = not self.threads or _tasks(paused, "ready", "waiting")
        if not stuck or _tasks(workers, "executing", "long-running"):
            self.reset()
            return
        cause, limit = self.absence()
        if paused:
            limit = None
            cause = (
                f"Dask has paused {len(paused)} of {len(workers)} workers, whose memory is near "
                "their limit. Start them with `--memory-limit 0`."
            )
        waited, limit = time.monotonic() - self._since, self._limit or limit or _WAIT_SECONDS
        if waited > limit:
            raise ClusterError(
                f"No worker took the work in {_spoken(limit)}. {cause} Then run the command "
                "again. `cluster.wait_minutes` sets how long it waits."
            )
        if waited > self._next_report:
            logger.warning("Waiting for a worker, for at most %s. %s", _spoken(limit), cause)
            self._next_report = waited + min(max(30, waited), 900)

    def tend(self) -> None:
        """Replace lost workers, where nothing else does."""

    def absence(self) -> tuple[str, float | None]:
        """Why there is no worker and what to do, and the seconds to wait if not the usual."""
        remedy = "Start one with `dask worker ADDRESS --nthreads 1 --memory-limit 0`."
        return f"The scheduler at {self.client.scheduler.address} has none. {remedy}", None


def _tasks(workers: list[dict[str, Any]], *states: str) -> int:
    counts = [each["metrics"].get("task_counts", {}) for each in workers]
    return sum(count.get(state, 0) for count in counts for state in states)


def _spoken(seconds: float) -> str:
    return f"{seconds / 3600:.3g} h" if seconds >= 3600 else f"{seconds / 60:.3g} min"
