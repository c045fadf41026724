import socket
import threading
import time
from types import SimpleNamespace

import pytest
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import PERMISSION_DENIED, RESOURCE_DOES_NOT_EXIST

from windfatigue.registry import store
from windfatigue.registry.store import LOCK_NAME, Store, has_died, registry_lock, this_process

HOST = this_process().split()[0]


def test_only_a_process_of_this_machine_can_be_known_dead():
    pid = this_process().split()[1]
    assert not has_died(this_process())
    assert has_died(f"{HOST} {pid} 5")  # an earlier process of the same number
    assert not has_died(f"not-{HOST} {pid} 5")
    assert socket.gethostname() != HOST


def test_waiters_take_over_a_dead_holders_lock_one_at_a_time(workspace):
    client, inside, seen = Store.open().client, [], []
    client.create_registered_model(LOCK_NAME, description=f"{HOST} {this_process().split()[1]} 5")

    def work():
        with registry_lock(client):
            inside.append(1)
            time.sleep(0.1)
            seen.append(len(inside))
            inside.pop()

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert seen == [1] * 4
    assert not client.search_registered_models()


def test_a_lock_that_is_released_while_it_is_refused_is_tried_again(workspace, monkeypatch):
    client = Store.open().client
    create, gone = client.create_registered_model, [RESOURCE_DOES_NOT_EXIST]

    def at_first_not_found(*arguments, **options):
        if gone:
            raise MlflowException("not found", gone.pop())
        return create(*arguments, **options)

    monkeypatch.setattr(client, "create_registered_model", at_first_not_found)
    with registry_lock(client):
        assert [model.name for model in client.search_registered_models()] == [LOCK_NAME]


def test_another_machines_lock_is_abandoned_by_the_servers_clock_alone(workspace, monkeypatch):
    client = Store.open().client
    client.create_registered_model(LOCK_NAME, description="elsewhere 1 5")
    ahead = SimpleNamespace(time=lambda: time.time() + 3600, monotonic=time.monotonic)
    waits = []

    def sleep(_):
        waits.append([model.description for model in client.search_registered_models()])
        if len(waits) == 3:
            monkeypatch.setattr(store, "_ABANDONED_SECONDS", 0)

    ahead.sleep = sleep
    monkeypatch.setattr(store, "time", ahead)
    with registry_lock(client):
        assert waits == [["elsewhere 1 5"]] * 3 + [[]]


def test_a_lock_that_may_not_be_read_is_waited_for_and_then_named(workspace, monkeypatch):
    client = Store.open().client
    client.create_registered_model(LOCK_NAME)

    def forbidden(_):
        raise MlflowException("Permission denied", PERMISSION_DENIED)

    monkeypatch.setattr(client, "get_registered_model", forbidden)
    monkeypatch.setattr(store, "_ABANDONED_SECONDS", 0.1)
    with pytest.raises(store.StoreError, match="Ask an administrator"), registry_lock(client):
        pass


def test_a_lock_that_was_won_by_a_repeated_request_is_not_waited_for(workspace, monkeypatch):
    client = Store.open().client
    create = client.create_registered_model
    monkeypatch.setattr(
        client, "create_registered_model", lambda *a, **k: [create(*a, **k) for _ in range(2)]
    )
    with registry_lock(client):
        assert [model.name for model in client.search_registered_models()] == [LOCK_NAME]
    assert not client.search_registered_models()
