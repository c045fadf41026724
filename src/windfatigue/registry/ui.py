"""MLflow's own UI, on this workspace's store."""

import os
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from tempfile import TemporaryFile

import psutil

from windfatigue.errors import InputError
from windfatigue.registry.history import hide_history
from windfatigue.registry.store import Store, every_page
from windfatigue.registry.tracking import VIEW, VIEW_TAG
from windfatigue.registry.versions import all_models

HOST = "127.0.0.1"
_POLL_SECONDS = 0.2
_STOP_SECONDS = 5
_SHOWN_LINES = 5


def run_ui(store: Store, port: int, ready: Callable[[str, dict[str, str]], None]) -> None:
    """Serve until interrupted. `ready` is told the address, and each dataset's table of runs."""
    try:
        with socket.create_server((HOST, port)) as probe:
            port = probe.getsockname()[1]  # for 0, any that is free
    except OSError:
        raise InputError(f"Port {port} is in use or barred. Choose another with --port.") from None
    address = f"http://{HOST}:{port}"
    query = f"workflowType=machine_learning&viewStateShareKey={VIEW}"
    # A store that is read-only, or has a damaged tag, is shown as it is.
    with suppress(InputError, OSError), store.explained(), store.lock():
        for model in all_models(store):
            hide_history(store, model.name)
    with store.explained():
        views = {
            each.name: f"{address}/#/experiments/{each.experiment_id}/runs?{query}"
            for each in every_page(store.client.search_experiments)
            if VIEW_TAG in each.tags
        }
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port)]
    command += ["--workers", "1", "--uvicorn-opts", "--log-level error", "--no-serve-artifacts"]
    # In the environment, where other users cannot read a password.
    settings = {
        "MLFLOW_BACKEND_STORE_URI": store.uri,
        "MLFLOW_DEFAULT_ARTIFACT_ROOT": store.artifact_root or "",
        # Its workers for language-model jobs take a gigabyte, and nothing here uses them.
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        # It would fetch a catalogue of language models from the internet.
        "MLFLOW_MODEL_CATALOG_URI": "",
        "PYTHONWARNINGS": "ignore",
    }
    with TemporaryFile() as log:
        server = psutil.Popen(command, env=os.environ | settings, stdout=log, stderr=log)
        try:
            while server.poll() is None and not _listening(port):
                time.sleep(_POLL_SECONDS)
            if server.poll() is None:
                ready(address, views)
            if server.wait() != 0:
                log.seek(0)
                said = log.read().decode(errors="replace").splitlines()[-_SHOWN_LINES:]
                raise InputError("\n  ".join(["MLflow's server stopped. It last said:", *said]))
        finally:
            _stop(server)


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
