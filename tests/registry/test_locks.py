import socket
import threading
import time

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


def test_a_lock_that_was_won_by_a_repeated_request_is_not_waited_for(workspace, monkeypatch):
    client = Store.open().client
    create = client.create_registered_model
    monkeypatch.setattr(
        client, "create_registered_model", lambda *a, **k: [create(*a, **k) for _ in range(2)]
    )
    with registry_lock(client):
        assert [model.name for model in client.search_registered_models()] == [LOCK_NAME]
    assert not client.search_registered_models()
