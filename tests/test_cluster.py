import os
import signal
import socket
import sys
import time

import psutil
import pytest
from distributed import Client, LocalCluster

from windfatigue.cluster import (
    Cluster,
    ClusterError,
    considerate_threads,
    dask_clients,
    slurm,
    threads_here,
    watch,
)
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

        heard = []
        with cluster.channel(heard.extend) as channel:
            list(cluster.map(lambda send: send([1, "a", b"b", 0.5]), [channel.send]))
        assert list(map(list, heard)) == [[1, "a", b"b", 0.5]]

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


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("windfatigue.cluster._POLL_SECONDS", 0.05)
    monkeypatch.setattr(watch, "_LOOK_SECONDS", 0.05)
    monkeypatch.setattr(watch, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(slurm, "_ASK_SECONDS", 0.05)


def test_a_wait_for_absent_or_paused_workers_is_reported_and_ends(impatient, caplog):
    options = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options |= {"worker_dashboard_address": "127.0.0.1:0", "memory_limit": "100GB"}

    def outgrow(seconds):
        """Dask's monitor now finds this worker above its limit."""
        from distributed import get_worker

        get_worker().memory_manager.memory_limit = 1
        time.sleep(seconds)
        return seconds

    with LocalCluster(n_workers=0, **options) as pool, Client(pool) as dask:
        address = pool.scheduler_address
        with ClusterSettings(method="dask", address=address, wait_minutes=0.015).open() as cluster:
            with pytest.raises(ClusterError, match=r"No worker took .* has none"):
                list(cluster.map(abs, [1]))
            assert "Waiting for a worker" in caplog.text
            pool.scale(1)
            dask.wait_for_workers(1)
            outcomes = cluster.map(outgrow, [2, 0])
            assert next(outcomes).result() == 2  # work that is under way is no wait
            with pytest.raises(ClusterError, match=r"paused 1 of 1 .*--memory-limit 0"):
                next(outcomes)


@pytest.fixture
def jobs(tmp_path, monkeypatch, impatient):
    """No SLURM is at hand. Its programs are shell scripts here, and a job's id is its process's."""
    if "lo" not in dict(map(reversed, socket.if_nameindex())):
        pytest.skip("needs a loopback interface named lo")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)

    def make(wait_minutes=None, **programs):
        for name, code in programs.items():
            (tmp_path / name).write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\n{code}\n")
            (tmp_path / name).chmod(0o755)
        job = {"cores": 3, "interface": "lo"}
        return ClusterSettings(method="slurm", job=job, wait_minutes=wait_minutes).open()

    return make


def test_a_slurm_job_that_reaches_its_walltime_is_replaced(jobs, tmp_path, monkeypatch):
    def work(item):
        with (log := tmp_path / "begun").open("a") as file:
            file.write(str(item))
        if log.read_text() == "01":
            os.kill(os.getpid(), signal.SIGKILL)
        return os.getpid(), threads_here()

    sbatch = 'cp "$1" job.sh; sh job.sh >/dev/null 2>&1 & echo "Submitted batch job $!"'
    with jobs(sbatch=sbatch, scancel='echo "$1" >> cancelled') as cluster:
        first, second = (outcome.result() for outcome in cluster.map(work, [0, 1]))
        monkeypatch.setattr(slurm, "_LOSSES", 1)
        with pytest.raises(ClusterError, match=r"keep ending .* raise cluster.job.walltime"):
            list(cluster.map(os._exit, [1]))
    assert (tmp_path / "begun").read_text() == "011"  # the finished one is not done again
    assert first[0] != second[0] and first[1] == second[1] == 3
    assert len(set((tmp_path / "cancelled").read_text().split())) == 2
    script = (tmp_path / "job.sh").read_text()
    assert "--cpus-per-task=3" in script and "--memory-limit=0" in script


ACCEPT = "echo Submitted batch job 7"


@pytest.mark.parametrize(
    ("programs", "message"),
    [
        ({}, "needs `sbatch`"),
        ({"sbatch": "echo invalid partition >&2; exit 1"}, "refused a job: invalid partition"),
        ({"sbatch": ACCEPT, "squeue": "true"}, "keep ending .* before its worker joined"),
        ({"sbatch": ACCEPT, "squeue": "echo '7 PENDING (Priority)'"}, r"are PENDING \(Priority"),
        ({"sbatch": ACCEPT}, "None of SLURM's jobs has joined"),
    ],
)
def test_slurm_jobs_that_never_work_end_the_wait(jobs, monkeypatch, programs, message):
    monkeypatch.setattr(slurm, "_QUEUE_SECONDS", 0.2)
    monkeypatch.setattr(watch, "_WAIT_SECONDS", 60 if "squeue" in programs else 0.2)
    with pytest.raises(InputError, match=message), jobs(**programs) as cluster:
        list(cluster.map(abs, [1]))


def _program(path, code):
    if sys.platform == "win32":
        pytest.skip("needs a script with a #! line")
    path.write_text(f"#!{sys.executable}\n{code}\n")
    path.chmod(0o755)


@pytest.mark.skipif(sys.platform != "linux", reason="only GNU's OpenMP is set")
@pytest.mark.parametrize(
    ("percent", "chosen", "spins"),
    [
        ([5, 100, 0], {}, "100"),
        ([5, 10, 100], {}, None),  # not one of our cores
        ([5, 100, 0], {"GOMP_SPINCOUNT": "7"}, "7"),
        ([5, 100, 0], {"OMP_WAIT_POLICY": "active"}, None),
    ],
)
def test_openmp_sleeps_only_beside_a_busy_core(monkeypatch, percent, chosen, spins):
    monkeypatch.setattr(os, "environ", dict(chosen))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    monkeypatch.setattr(psutil, "cpu_percent", lambda *_, **__: percent)
    with considerate_threads():
        assert os.environ.get("GOMP_SPINCOUNT") == spins
    assert os.environ == chosen
