"""From training to rollback, through the command line and HTTP."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import httpx
import pytest

from windfatigue.errors import InputError
from windfatigue.serving.access import MOST_BYTES, Access

ONE = ("data=scada", "data.turbines=[T01]", "data.targets=[blade_flap_del]", "model.folds=2")


def test_promotion_and_rollback_reach_clients_without_a_failed_request(
    workspace, cli, train, serve, until, scada_rows
):
    (first,) = train(*ONE, "model=ridge", "data.size=600")
    (worse,) = train(*ONE, "model=ridge", "data.size=30")
    cli("promote", "scada.T01", "--force", "--reason", "The first.")
    (better,) = train(*ONE, "model=polynomial", "data.size=3000")
    assert [run["champion"] for run in (first, worse, better)] == [True, False, True]

    request, done = {"dataframe_records": scada_rows[:1]}, threading.Event()
    answers = [[], [], []]
    with serve("scada.T01", workspace.root) as address, ThreadPoolExecutor(3) as pool:

        def ask(seen):
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                while not done.wait(0.02):
                    answer = client.post("/invocations", json=request).raise_for_status().json()
                    seen.append((*answer["versions"], answer["predictions"][0]["blade_flap_del"]))

        def all_see(version):
            for client in clients:
                assert not client.done(), client.exception()
            return all(seen and seen[-1][0] == version for seen in answers)

        clients = [pool.submit(ask, seen) for seen in answers]
        try:
            until(lambda: all_see("scada.T01@1"))
            cli("promote", "scada.T01", "--force", "--reason", "Better.")
            until(lambda: all_see("scada.T01@3"))
            cli("rollback", "scada.T01")
            until(lambda: all_see("scada.T01@1"))
        finally:
            done.set()
        for client in clients:
            client.result()

        # Neither body is ever finished, so the refusal cannot have waited for its end.
        head = b"POST /invocations HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/csv\r\n"
        chunk = b"%x\r\n%b\r\n" % (MOST_BYTES + 1, b"0" * (MOST_BYTES + 1))
        for rest in (
            b"Content-Length: %d\r\n\r\n" % (MOST_BYTES + 1),
            b"Transfer-Encoding: chunked\r\n\r\n" + chunk,
        ):
            with socket.create_connection(("127.0.0.1", httpx.URL(address).port), 60) as raw:
                raw.sendall(head + rest)
                assert raw.recv(12) == b"HTTP/1.1 413"

    for seen in answers:
        before, between, after = (answer for answer, _ in groupby(seen))
        assert before == after
        assert between[0] == "scada.T01@3"
        assert between[1] != before[1]


def test_another_address_than_loopback_needs_a_token():
    with pytest.raises(InputError, match="needs a token"):
        Access("0.0.0.0", None)


def test_a_short_token_is_refused(cli, monkeypatch):
    monkeypatch.setenv("WINDFATIGUE_SERVE_TOKEN", "short")
    assert "at least 16" in cli("serve", "scada", code=2).err


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} is in use" in cli("serve", "scada", "--port", port, code=2).err
