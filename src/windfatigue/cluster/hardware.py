"""The cores and GPUs that this process may use."""

import os
import shutil
import subprocess


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_here() -> int:
    """How many threads one task may use in this process."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) else available_cores()


def visible_gpus() -> list[str]:
    """Found without PyTorch, which must not start CUDA before a worker has been given its GPU."""
    if (named := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [gpu for gpu in named.split(",") if gpu]
    if (program := shutil.which("nvidia-smi")) is None:
        return []
    lines = subprocess.run([program, "-L"], capture_output=True, check=False).stdout
    return [str(index) for index in range(lines.count(b"UUID: GPU"))]
