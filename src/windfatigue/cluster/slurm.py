"""SLURM jobs as Dask's workers: submitting them, and replacing those that end.

dask-jobqueue writes their scripts. Left to submit them, it hides a refusal, and never learns of a
job that ends before its worker has joined.
"""

import logging
import re
import subprocess
import time
from collections.abc import Callable
from itertools import count
from typing import Any

from distributed import Client, SchedulerPlugin

from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.cluster.watch import ClusterError, Watch

logger = logging.getLogger(__name__)

_ASK_SECONDS = 15.0
_QUEUE_SECONDS = 24 * 3600.0
_ANSWER_SECONDS = 120
# How many jobs may end, for each worker, before a task does. Dask gives a task up when it has
# lost four workers, and two such tasks in a row should still fail alone.
_LOSSES = 9
# What a job counts for that was refused or never joined, which no task can have caused.
_FALSE_START = 3


class Jobs(Watch, SchedulerPlugin):
    """Keeps `wanted` jobs submitted. `job` gives dask-jobqueue's job for a worker's name."""

    def __init__(
        self, client: Client, wait_minutes: float | None, wanted: int, job: Callable[[str], Any]
    ) -> None:
        self._wanted, self._job, self._numbers = wanted, job, count()
        # By the worker's name: its job's id, and the state and reason that `squeue` gave.
        self._ids: dict[str, str] = {}
        self._queued: dict[str, str] = {}
        # The scheduler's thread writes these: the name at each address, and those that have left.
        self._joined: dict[str, str] = {}
        self._left: set[str] = set()
        self._losses, self._last_loss = 0, ""
        self._next_ask, self._next_submission = time.monotonic() + _ASK_SECONDS, 0.0
        super().__init__(client, wait_minutes)

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._joined[worker] = scheduler.workers[worker].name

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self._left.add(self._joined.pop(worker, ""))

    def start_jobs(self) -> None:
        self._submit()
        if not self._ids:
            raise ClusterError(self._last_loss)
        logger.info("Asked SLURM for %d jobs. Work starts when the first does.", len(self._ids))

    @uninterrupted()
    def cancel_jobs(self) -> None:
        while self._ids:
            _run("scancel", self._ids.popitem()[1])

    def reset(self, worked: bool = False) -> None:
        super().reset()
        if worked:
            self._losses = 0

    def tend(self) -> None:
        for name in self._ids.keys() & self._left.copy():
            remedy = "If no task ends in one job, raise cluster.job.walltime or .memory."
            self._lose(name, 1, "has ended, as at its walltime", remedy)
        if time.monotonic() > self._next_ask:
            self._ask()
        self._submit()
        if not self._ids and self._is_spent():
            raise ClusterError(f"SLURM's jobs keep ending with no task done. {self._last_loss}")

    def absence(self) -> tuple[str, float | None]:
        states = sorted({self._queued[name] for name in self._ids if name in self._queued})
        if states:
            return f"SLURM's jobs are {', '.join(states)}. See `squeue`.", _QUEUE_SECONDS
        remedy = "See `squeue` and their slurm-ID.out, and check cluster.job.interface."
        return f"None of SLURM's jobs has joined. {remedy}" if self._ids else self._last_loss, None

    def _is_spent(self) -> bool:
        return self._losses >= _LOSSES * self._wanted

    def _submit(self) -> None:
        if self._is_spent() or time.monotonic() < self._next_submission:
            return
        while len(self._ids) < self._wanted:
            name = f"job-{next(self._numbers)}"
            with uninterrupted(), self._job(name).job_file() as script:
                accepted, said = _run("sbatch", script)
                if accepted and (number := re.search(r"(?m)(?:job |^)(\d+)", said)):
                    self._ids[name] = number[1]
                    continue
            said = " ".join(said.split()).rstrip(".")
            refusal = f"`sbatch` refused a job: {said}. Correct cluster.job or cluster.workers."
            if self._ids and refusal != self._last_loss:
                logger.warning("%s The work goes on with %d jobs.", refusal, len(self._ids))
            self._losses, self._last_loss = self._losses + _FALSE_START, refusal
            self._next_submission = time.monotonic() + _ASK_SECONDS
            return

    def _ask(self) -> None:
        """Only SLURM knows whether a job that has not joined is still to come."""
        self._next_ask = time.monotonic() + _ASK_SECONDS
        if not (awaited := self._ids.keys() - self._joined.copy().values()):
            return
        ids = ",".join(self._ids[name] for name in awaited)
        answered, said = _run("squeue", "-h", "-j", ids, "-o", "%i %T (%r)")
        if not answered and "Invalid job id" not in said:  # its word for jobs that ended long ago
            return
        states = dict(re.findall(r"(?m)^\s*(\d+) *(.*)", said))
        for name in awaited - self._left.copy():
            if self._ids[name] in states:
                self._queued[name] = states[self._ids[name]].removesuffix(" (None)")
            else:
                remedy = "Check cluster.job.job_script_prologue and .interface."
                self._lose(name, _FALSE_START, "ended before its worker joined", remedy)

    def _lose(self, name: str, weight: int, how: str, remedy: str) -> None:
        number = self._ids.pop(name)
        _run("scancel", number)  # it may outlive its worker
        self._losses += weight
        self._last_loss = f"Job {number} {how}: see slurm-{number}.out. {remedy}"
        sequel = "" if self._is_spent() else " Another takes its place."
        logger.info("SLURM job %s %s.%s", number, how, sequel)


def _run(*command: str) -> tuple[bool, str]:
    """Whether it succeeded, and its output or else its complaint."""
    try:
        done = subprocess.run(command, capture_output=True, timeout=_ANSWER_SECONDS, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    said = done.stderr or done.stdout if done.returncode else done.stdout
    return not done.returncode, said.decode(errors="replace")
