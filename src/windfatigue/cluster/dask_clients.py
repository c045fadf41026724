"""Starting or reaching Dask's workers. Each function leaves what must be closed on `stack`."""

import logging
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack
from functools import partial
from typing import Any

import dask
from distributed import Client, LocalCluster, WorkerPlugin

from windfatigue.cluster.interrupts import starting_workers
from windfatigue.cluster.slurm import Jobs
from windfatigue.errors import InputError
from windfatigue.process import tune_process

_CONNECT_SECONDS = 15
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_LOOPBACK = "127.0.0.1"
# Dask always opens a port for its pages. This one is on loopback, and shows no dashboard.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
_LOCAL_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # What follows serves only the dashboard, and takes its time from the tasks.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    # Dask's own value has each large array's memory fetched from the system anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def local_client(stack: ExitStack, workers: int, cores: int) -> Client:
    """Processes on loopback, which share the cores and take a GPU each."""
    # Dask starts a worker, and any that replaces one, by way of this process's environment.
    environment = dict(os.environ)
    stack.callback(_restore_environment, environment)
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(max(1, cores // workers))))
    stack.enter_context(dask.config.set(_LOCAL_CONFIG))
    with starting_workers():
        pool = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            scheduler_kwargs=_NO_DASHBOARD,
            memory_limit=0,
            preload=[__name__],
            silence_logs=logging.CRITICAL,
        )
        client = stack.enter_context(Client(stack.enter_context(pool)))
    _restore_environment(environment)
    if len(gpus := visible_gpus()) > 1:
        client.register_plugin(_OneGpuEach(gpus))
    return client


def dask_setup(worker: Any) -> None:
    """Dask calls this by name as each local worker starts."""
    tune_process()


def remote_client(stack: ExitStack, address: str) -> Client:
    try:
        return stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. "
            "Start one with `dask scheduler`, or correct the address."
        ) from None


def slurm_jobs(stack: ExitStack, workers: int, job: dict[str, Any], minutes: float | None) -> Jobs:
    """A job is one worker that takes one task at a time, with all the job's cores."""
    try:
        from dask_jobqueue import SLURMCluster
    except ModuleNotFoundError:
        raise InputError(
            "cluster=slurm needs dask-jobqueue. Install windfatigue's `slurm` extra."
        ) from None
    if shutil.which("sbatch") is None:
        raise InputError("cluster=slurm needs `sbatch`, so run it on the cluster's login node.")
    options = dict(job)
    cores = options.pop("cores")
    exports = [f"export {name}={cores}" for name in _THREAD_LIMITS]
    options["job_script_prologue"] = [*options.get("job_script_prologue", ()), *exports]
    # Told no address, Dask listens on all, and finds its own by a route to an outside one.
    address = {} if options.get("interface") else {"host": socket.gethostname()}
    options["scheduler_options"] = _NO_DASHBOARD | address
    # SLURM holds a job to its memory. Dask would pause the worker short of that, and for good.
    options["worker_extra_args"] = ["--no-dashboard", f"--dashboard-address={_LOOPBACK}:0"]
    options["worker_extra_args"] += ["--memory-limit=0"]
    try:
        pool = SLURMCluster(cores=1, processes=1, job_cpu=cores, nanny=False, **options)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"cluster=slurm cannot start. {error} Correct cluster.job.") from None
    client = stack.enter_context(Client(stack.enter_context(pool)))
    make = partial(pool.job_cls, pool.scheduler_address, **pool.new_spec["options"])
    jobs = Jobs(client, minutes, workers, make)
    pool.scheduler.add_plugin(jobs)
    stack.callback(jobs.cancel_jobs)
    jobs.start_jobs()
    return jobs


def visible_gpus() -> list[str]:
    """Found without PyTorch, which must not start CUDA before a worker has been given its GPU."""
    if (named := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [gpu for gpu in named.split(",") if gpu]
    if (program := shutil.which("nvidia-smi")) is None:
        return []
    lines = subprocess.run([program, "-L"], capture_output=True, check=False).stdout
    return [str(index) for index in range(lines.count(b"UUID: GPU"))]


def _restore_environment(environment: dict[str, str]) -> None:
    for name in set(os.environ) - set(environment):
        del os.environ[name]
    os.environ.update(environment)


class _OneGpuEach(WorkerPlugin):
    def __init__(self, gpus: list[str]) -> None:
        self.gpus = gpus

    def setup(self, worker: Any) -> None:
        os.environ["CUDA_VISIBLE_DEVICES"] = self.gpus[int(worker.name) % len(self.gpus)]
