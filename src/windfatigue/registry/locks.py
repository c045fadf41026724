"""Who owns a piece of work, and a lock for machines that share nothing but an MLflow server."""

import hashlib
import logging
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import uuid4

import psutil
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

logger = logging.getLogger(__name__)

LOCK_NAME = "windfatigue-lock"
_ABANDONED_SECONDS = 600
_QUIET_SECONDS = 5
_POLL_SECONDS = 0.25


def this_process() -> str:
    """Machine, number and start time. The last tells it from a later process of that number."""
    process = psutil.Process()
    return f"{_this_machine()} {process.pid} {process.create_time():.0f}"


def _this_machine() -> str:
    """A hash, so that a store that is passed on names no host."""
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:12]


def has_died(owner: str) -> bool:
    """Whether that process is known to be gone, which only its own machine can tell."""
    machine, _, rest = owner.partition(" ")
    if machine != _this_machine():
        return False
    try:
        pid, started = rest.split()
        process = psutil.Process(int(pid))
        replaced = abs(process.create_time() - float(started)) > 2
        return bool(replaced or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except (psutil.AccessDenied, ValueError):
        return False


@contextmanager
def registry_lock(client: MlflowClient) -> Iterator[None]:
    """Creating a registered model is MLflow's one call that only the first caller can win."""
    mark = f"{this_process()}\n{uuid4().hex}"
    try:
        _acquire(client, mark)
        yield
    finally:
        with suppress(MlflowException):  # the next to wait finds it abandoned
            _release(client, mark)


def _acquire(client: MlflowClient, mark: str) -> None:
    holder, held_since, told = None, time.monotonic(), False
    while not _created(client, LOCK_NAME, mark):
        if holder != (found := _holder(client)):
            holder, held_since = found, time.monotonic()
        if holder == mark:  # the server's answer was lost, and MLflow's client asked again
            return
        waited = time.monotonic() - held_since
        if waited > _QUIET_SECONDS and not told:
            logger.info("Waiting for another command to release MLflow's model %s.", LOCK_NAME)
            told = True
        if holder is not None and (waited > _ABANDONED_SECONDS or has_died(holder.split("\n")[0])):
            _take_over(client, holder, turn=int(waited // _ABANDONED_SECONDS))
        time.sleep(_POLL_SECONDS)


def _created(client: MlflowClient, name: str, mark: str) -> bool:
    try:
        client.create_registered_model(name, description=mark)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
        return False
    return True


def _holder(client: MlflowClient) -> str | None:
    try:
        return str(client.get_registered_model(LOCK_NAME).description or "")
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def _release(client: MlflowClient, mark: str) -> None:
    if _holder(client) == mark:
        client.delete_registered_model(LOCK_NAME)


def _take_over(client: MlflowClient, holder: str, turn: int) -> None:
    """One waiter at a time, or a slow one would release the lock that a quick one has since won.

    A waiter that dies here leaves its claim behind, which holds the others up until the next turn.
    """
    claim = f"{LOCK_NAME}-{hashlib.sha256(holder.encode()).hexdigest()[:12]}-{turn}"
    if _created(client, claim, this_process()):
        try:
            _release(client, holder)
        finally:
            client.delete_registered_model(claim)
