"""`windfatigue serve` beside `mlflow models serve`, on one model of the simulated sample."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import numpy as np
import psutil
from harness import show, train, workspace

from windfatigue.registry.local_store import sqlite_uri
from windfatigue.serving.access import MOST_BYTES

MODEL = "scada.T01"
CLIENTS, REQUESTS, ROUNDS = 16, 10_000, 300
WINDFATIGUE = [sys.executable, "-m", "windfatigue"]


def call(connection: HTTPConnection, path: str, body: bytes | None = None) -> tuple[float, bytes]:
    """The seconds that it took, and the answer."""
    started = time.perf_counter()
    connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"})
    response = connection.getresponse()
    content = response.read()
    if response.status != 200:
        raise HTTPException(content[:300])
    return time.perf_counter() - started, content


@contextmanager
def server(command: list[str], folder: Path, **variables: str) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    process = psutil.Popen(
        [*command, "--host", "127.0.0.1", "--port", str(port)],
        cwd=folder,
        env=os.environ | variables | {"PATH": path},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        for _ in range(600):
            with suppress(OSError):
                call(HTTPConnection("127.0.0.1", port), "/ping")
                break
            time.sleep(0.2)
        yield port
    finally:
        for each in (*process.children(recursive=True), process):
            with suppress(psutil.NoSuchProcess):
                each.send_signal(signal.SIGTERM)
        process.wait()


def client(port: int, body: bytes, expected: bytes) -> list[float]:
    """The seconds of each request that got the right answer."""
    connection, seconds = HTTPConnection("127.0.0.1", port, timeout=60), []
    for _ in range(REQUESTS // CLIENTS):
        try:
            took, answer = call(connection, "/invocations", body)
            seconds += [took] if answer == expected else []
        except (OSError, HTTPException):
            connection.close()
    return seconds


def measure(ours: int, theirs: int) -> Iterator[list[object]]:
    connections = [HTTPConnection("127.0.0.1", port) for port in (ours, theirs)]
    document = json.loads(call(connections[0], "/openapi.json")[1])
    request = document["paths"]["/invocations"]["post"]["requestBody"]["content"]
    (row,) = request["application/json"]["example"]["dataframe_records"]
    del row["turbine"]  # MLflow would spend time on a warning about it
    body = json.dumps({"dataframe_records": [row]}).encode()
    rounds = [[call(each, "/invocations", body)[0] for each in connections] for _ in range(ROUNDS)]
    own, stock = 1e3 * np.median(rounds, axis=0)
    yield ["One row, median", f"{own:.1f} ms", f"at most `mlflow models serve`: {stock:.1f} ms"]

    expected = call(connections[0], "/invocations", body)[1]
    with ThreadPoolExecutor(CLIENTS) as pool:
        rows = int(0.95 * MOST_BYTES / len(body))
        large = json.dumps({"dataframe_records": [row] * rows}).encode()
        work, pings = pool.submit(call, connections[0], "/invocations", large), []
        pinger = HTTPConnection("127.0.0.1", ours)
        while not work.done():
            pings.append(call(pinger, "/ping")[0])
            time.sleep(0.02)
        yield [f"{rows:,} rows in {len(large) / 2**20:.0f} MiB", f"{work.result()[0]:.1f} s", ""]
        yield ["Slowest /ping meanwhile", f"{1e3 * max(pings):.0f} ms", "under 1,000 ms"]

        started = time.perf_counter()
        clients = [pool.submit(client, ours, body, expected) for _ in range(CLIENTS)]
        seconds = [took for each in clients for took in each.result()]
        rate = REQUESTS / (time.perf_counter() - started)
    yield [f"Errors in {REQUESTS:,} requests of {CLIENTS} clients", REQUESTS - len(seconds), 0]
    slow = 1e3 * np.quantile(seconds, 0.99)
    yield ["Their rate and 99th percentile", f"{rate:.0f} a second, {slow:.0f} ms", ""]


def main() -> None:
    with workspace() as folder:
        train("data=scada", "model=xgboost", "data.turbines=[T01]", "data.size=2000", cwd=folder)
        stock = [sys.executable, "-m", "mlflow", "models", "serve", "--env-manager", "local"]
        stock += ["--model-uri", f"models:/{MODEL}@champion"]
        store = sqlite_uri(folder / "mlruns/mlflow.db")
        with (
            server([*WINDFATIGUE, "serve", MODEL], folder) as ours,
            server(stock, folder, MLFLOW_TRACKING_URI=store) as theirs,
        ):
            show("XGBoost with 20 inputs", ["figure", "measured", "target"], measure(ours, theirs))


if __name__ == "__main__":
    main()
