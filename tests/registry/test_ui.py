import re
import signal
import socket
import subprocess
import sys

import httpx
import psutil
import pytest


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_ui_shows_the_runs_on_loopback_and_stops_whole(table, train, cli):
    (run,) = train(*table, "model=ridge")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "is in use" in cli("ui", "--port", port, code=2).err
    command = [sys.executable, "-m", "windfatigue", "ui", "--port", "0"]
    with psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as server:
        try:
            address = re.match(r"MLflow is at (http://127.0.0.1:\d+)", server.stdout.readline())[1]
            query = {"run_uuid": run["run_id"], "path": "model_card.md"}
            card = httpx.get(f"{address}/get-artifact", params=query, timeout=120)
            children = server.children(recursive=True)
            bound = {
                c.laddr.ip for p in children for c in p.net_connections() if c.status == "LISTEN"
            }
        finally:
            server.send_signal(signal.SIGTERM)
    assert card.text.startswith("A `ridge` model")
    assert bound == {"127.0.0.1"}
    assert server.wait() == 0
    assert not [each for each in children if each.is_running() and each.status() != "zombie"]
