"""Who owns a piece of work, and a lock for machines that share nothing but an MLflow server."""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

LOCK_NAME = "windfatigue-lock"
_ABANDONED_SECONDS = 600
_POLL_SECONDS = 0.25


def this_process() -> str:
    """The start time tells this process from a later one with the same number."""
    process = psutil.Process()
    return f"{socket.gethostname()} {process.pid} {process.create_time():.0f}"


def has_died(owner: str) -> bool:
    """Whether that process is known to be gone, which only its own machine can tell."""
    host, _, rest = owner.partition(" ")
    if host != socket.gethostname():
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
    holder, held_since = None, time.monotonic()
    while True:
        try:
            client.create_registered_model(LOCK_NAME, description=this_process())
            break
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        with suppress(MlflowException):  # released meanwhile
            lock = client.get_registered_model(LOCK_NAME)
            if holder != lock.creation_timestamp:
                holder, held_since = lock.creation_timestamp, time.monotonic()
            if has_died(lock.description) or time.monotonic() - held_since > _ABANDONED_SECONDS:
                client.delete_registered_model(LOCK_NAME)
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with suppress(MlflowException):  # the next to wait finds it abandoned
            client.delete_registered_model(LOCK_NAME)
