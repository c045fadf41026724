"""MLflow's own UI, on this workspace's store."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import psutil

from windfatigue.errors import InputError
from windfatigue.registry.store import Store, every_page
from windfatigue.registry.tracking import VIEW

HOST = "127.0.0.1"
_POLL_SECONDS = 0.2
_STOP_SECONDS = 5


def run_ui(store: Store, port: int, ready: Callable[[str, dict[str, str]], None]) -> None:
    """Serve until interrupted. `ready` is told the address, and each dataset's table of runs."""
    if _listening(port):
        raise InputError(f"Port {port} is in use. Choose another with --port.")
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port)]
    command += ["--workers", "1", "--uvicorn-opts", "--log-level error", "--no-serve-artifacts"]
    # In the environment, where other users cannot read a password.
    settings = {
        "MLFLOW_BACKEND_STORE_URI": store.uri,
        "MLFLOW_DEFAULT_ARTIFACT_ROOT": store.artifact_root or "",
        # Its workers for language-model jobs take a gigabyte, and nothing here uses them.
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "PYTHONWARNINGS": "ignore",
    }
    server = psutil.Popen(command, env=os.environ | settings, stdout=subprocess.DEVNULL)
    try:
        while server.poll() is None and not _listening(port):
            time.sleep(_POLL_SECONDS)
        if server.poll() is None:
            ready(f"http://{HOST}:{port}", _views(store, f"http://{HOST}:{port}"))
        if server.wait() != 0:
            raise InputError("MLflow's server stopped. Its own message is above.")
    finally:
        _stop(server)


def _views(store: Store, address: str) -> dict[str, str]:
    query = f"workflowType=machine_learning&viewStateShareKey={VIEW}"
    return {
        each.name: f"{address}/#/experiments/{each.experiment_id}/runs?{query}"
        for each in every_page(store.client.search_experiments)
        if f"mlflow.sharedViewState.{VIEW}" in each.tags
    }


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _stop(server: psutil.Popen) -> None:
    """`mlflow server` does not pass a signal on to the process that it starts."""
    processes = []
    with suppress(psutil.NoSuchProcess):
        processes = [*server.children(recursive=True), server]
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.terminate()
    for process in psutil.wait_procs(processes, _STOP_SECONDS)[1]:
        process.kill()
