import os
import signal
import socket
import sys

import psutil
import pytest

from windfatigue.cluster import Cluster, ClusterError, dask_clients, threads_here
from windfatigue.cluster.dask_clients import visible_gpus
from windfatigue.errors import InputError, InputWarning, warn
from windfatigue.training.config import ClusterSettings


@pytest.mark.parametrize("workers", [1, 3])
def test_a_failure_does_not_stop_the_other_items(workers):
    with Cluster(workers, threads=True) as cluster:
        outcomes = {each.item: each for each in cluster.map(lambda x, y: y / x, [1, 0, 4], 8)}
    assert (outcomes[1].result(), outcomes[4].result()) == (8, 2)
    with pytest.raises(ZeroDivisionError):
        outcomes[0].result()


def test_items_are_drawn_only_as_workers_become_free():
    drawn = []
    items = (drawn.append(item) or item for item in range(50))
    with Cluster(2, threads=True) as cluster:
        for done, _ in enumerate(cluster.map(abs, items), 1):
            assert len(drawn) <= done + 2


def test_processes_share_the_cores_take_a_gpu_each_and_pass_on_warnings(monkeypatch):
    def look(item, shared):
        import time

        warn(f"note {shared}")
        time.sleep(0.2)
        gpu = os.environ["CUDA_VISIBLE_DEVICES"]
        return os.getpid(), threads_here(), gpu, "tabnanny" in sys.modules

    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    with pytest.warns(InputWarning, match="note x"), Cluster(2) as cluster:
        cluster.preload(["tabnanny"])
        assert threads_here() == 6
        processes = [psutil.Process(), *psutil.Process().children()]
        sockets = (each for process in processes for each in process.net_connections())
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        seen = set()
        for _ in range(50):  # a worker's first task imports for a while
            seen |= {outcome.result() for outcome in cluster.map(look, range(4), "x")}
            if len(seen) > 1:
                break
        if sys.platform != "win32":  # a terminal's Ctrl-C reaches the workers too
            for pid, *_ in seen:
                os.kill(pid, signal.SIGINT)
            assert {outcome.result() for outcome in cluster.map(look, range(4), "x")} <= seen

        class Unknown:
            """As a class of another release, which the cluster cannot load."""

            def __reduce__(self):
                return __import__, ("another_release",)

        with pytest.raises(ClusterError, match="this release"):
            list(cluster.map(repr, [Unknown()]))
    assert sorted(each[1:] for each in seen) == [(3, "4", True), (3, "7", True)]
    assert os.getpid() not in {each[0] for each in seen}
    assert threads_here() == 6


def test_plain_processes_do_the_work_and_a_lost_one_is_named():
    with Cluster(2, quick_start=True) as cluster:
        assert sorted(each.result() for each in cluster.map(abs, [-1, -2, 3])) == [1, 2, 3]
        with pytest.raises(InputError, match="worker was lost"):
            list(cluster.map(os._exit, [1] * 4))


def test_gpus_are_counted_by_the_driver(tmp_path, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert visible_gpus() == []
    _program(tmp_path / "nvidia-smi", "print('GPU 0: A (UUID: GPU-a)\\nGPU 1: A (UUID: GPU-b)')")
    assert visible_gpus() == ["0", "1"]


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(dask_clients, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"), Cluster(address=address):
            pass


def test_slurm_jobs_are_submitted_and_do_the_work(tmp_path, monkeypatch):
    """No SLURM is at hand: a stand-in for sbatch runs the job's script on this machine."""
    settings = ClusterSettings(method="slurm", workers=1, job={"cores": 3, "interface": "lo"})
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="sbatch"), settings.open():
        pass
    if "lo" not in dict(map(reversed, socket.if_nameindex())):
        pytest.skip("needs a loopback interface named lo")
    submit = f"""
import shutil, subprocess, sys
script = shutil.copy(sys.argv[1], {str(tmp_path / "job.sh")!r})
quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print("Submitted batch job", subprocess.Popen(["/bin/sh", script], **quiet).pid)"""
    _program(tmp_path / "sbatch", submit)
    _program(tmp_path / "scancel", "import os, sys; os.kill(int(sys.argv[1]), 15)")
    with settings.open() as cluster:
        (outcome,) = cluster.map(lambda _: threads_here(), [0])
    assert outcome.result() == 3
    assert "--cpus-per-task=3" in (tmp_path / "job.sh").read_text()


def _program(path, code):
    if sys.platform == "win32":
        pytest.skip("needs a script with a #! line")
    path.write_text(f"#!{sys.executable}\n{code}\n")
    path.chmod(0o755)
