import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def scada_rows(sample):
    """Ten minutes of two turbines in operation, as JSON would hold them."""
    table = pd.read_parquet(sample / "scada/scada.parquet").dropna()
    table = table[table.turbine.isin(["T01", "T03"]) & table.power_min.between(1000, 3000)]
    table = table.groupby("turbine", observed=True).head(1).filter(regex="(?<!_del)$")
    return json.loads(table.to_json(orient="records", date_format="iso"))


@pytest.fixture(scope="session")
def until():
    """Waits for a condition, and fails if it never holds."""

    def wait(condition, seconds=90):
        end = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < end, "The condition never held."
            time.sleep(0.05)

    return wait


@pytest.fixture(scope="session")
def serve():
    """Runs `windfatigue serve` as its own process on a free port, and yields the address."""

    @contextmanager
    def run(model, cwd, **environment):
        command = [sys.executable, "-m", "windfatigue", "serve", model, "--port", "0"]
        with subprocess.Popen(
            command, cwd=cwd, env=os.environ | environment, stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                yield re.search(r"http://\S+", server.stdout.readline())[0]
            finally:
                server.terminate()
        assert server.returncode == 0

    return run
