"""Hydra's words for its sweepers and launchers, as other spellings of `sweep` and `cluster`."""

import math
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.types import IntervalSweep, RangeSweep

from windfatigue.cluster import available_cores
from windfatigue.errors import InputError, suggestion

SWEEPER = "hydra/sweeper=optuna"
_SLURM = "hydra/launcher=submitit_slurm"
_CORES = available_cores()

# For the keys that take few values: the words that each value stands for.
_CHOICES: dict[str, dict[str, list[str]]] = {
    "hydra/sweeper": {"basic": [], "optuna": ["sweep=optuna"]},
    "hydra/sweeper/sampler": {name: [f"sweep.sampler={name}"] for name in ("tpe", "random")},
    "hydra.sweeper.direction": {"minimize": []},
    "hydra/launcher": {
        "basic": [],
        "joblib": ["cluster=local", f"cluster.workers={_CORES}"],
        "submitit_local": ["cluster=local", f"cluster.workers={_CORES}"],
        "submitit_slurm": ["cluster=slurm"],
    },
}
_KEYS = {
    "hydra.sweeper.n_trials": "sweep.trials",
    "hydra.sweeper.n_jobs": "sweep.workers",
    "hydra.sweeper.storage": "sweep.storage",
    "hydra.launcher.n_jobs": "cluster.workers",
    "hydra.launcher.array_parallelism": "cluster.workers",
    "hydra.launcher.partition": "cluster.job.queue",
    "hydra.launcher.account": "cluster.job.account",
    "hydra.launcher.cpus_per_task": "cluster.job.cores",
    "hydra.launcher.mem_gb": "cluster.job.memory",
    "hydra.launcher.timeout_min": "cluster.job.walltime",
}
# By the second part of a key that has no counterpart.
_INSTEAD = {
    "sweeper": "The group `sweep` searches, and minimises the validation error: see "
    "conf/sweep/optuna.yaml. Type a range as in 'model.alpha=interval(0.1,10)'. `seed` seeds it.",
    "launcher": "The group `cluster` says where runs go: cluster.workers=N, cluster=dask or "
    "cluster=slurm. See conf/cluster/.",
    "searchpath": "Use --config-dir DIR.",
    "mode": "Use -m for a multirun.",
    **dict.fromkeys(
        ("verbose", "job_logging", "hydra_logging"), "WINDFATIGUE_DEBUG=1 shows more messages."
    ),
}
_NO_FOLDER = (
    "A run has no folder of its own: its settings, metrics and files go to MLflow. "
    "run_name=TEXT names it, and result=FILE writes its id and metrics."
)


def translated(words: Sequence[str]) -> list[str]:
    """What a choice implies goes first, so that a typed key overrules it."""
    implied: list[str] = []
    kept: list[str] = []
    typed = {word.lstrip("+") for word in words}
    for word in words:
        key, _, text = word.lstrip("+~").partition("=")
        top, part, *_ = *key.replace("/", ".").split("."), ""
        if top != "hydra":
            kept.append(word)
            continue
        instead = _INSTEAD.get(part, _NO_FOLDER)
        if word.startswith("~") or key not in _CHOICES | _KEYS:
            nearest = suggestion(key.rpartition(".")[2], (k.rpartition(".")[2] for k in _KEYS))
            hint = f" {nearest}" if part in ("sweeper", "launcher") and "?" in nearest else ""
            raise InputError(f"'{key}' is not used here.{hint} {instead}")
        if part == "sweeper" and key != "hydra/sweeper" and not typed & {SWEEPER, "sweep=optuna"}:
            raise InputError(f"'{key}' goes with {SWEEPER}. Add that.")
        if _KEYS.get(key, "").startswith("cluster.job") and not typed & {_SLURM, "cluster=slurm"}:
            raise InputError(f"'{key}' goes with {_SLURM}, which is cluster=slurm. Add that.")
        if key in _KEYS:
            kept.append(f"{_KEYS[key]}={_converted(key, text)}")
        elif text in _CHOICES[key]:
            implied += _CHOICES[key][text]
        else:
            hint = suggestion(text, _CHOICES[key]) if "/" in key else "Leave it out."
            raise InputError(f"{key} cannot be '{text}'. {hint} {instead}")
    return [*implied, *kept]


def _converted(key: str, text: str) -> str:
    if key.endswith(("mem_gb", "timeout_min")):
        if not text.isdecimal():
            raise InputError(f"{key} cannot be '{text}'. Give a whole number.")
        hours, minutes = divmod(int(text), 60)
        return f"{text}GB" if key.endswith("mem_gb") else f"{hours:02}:{minutes:02}:00"
    return str(_CORES) if key.endswith("n_jobs") and text == "-1" else text


def search_range(sweep: Any) -> dict[str, Any] | None:
    """An entry of `model.search`, as Hydra's Optuna sweeper reads it. None for a set of choices."""
    if isinstance(sweep, IntervalSweep):
        step: dict[str, int] = {"step": 1} if isinstance(sweep.start, int) else {}  # int(…)
        return {"low": sweep.start, "high": sweep.end, "log": "log" in sweep.tags, **step}
    if not isinstance(sweep, RangeSweep) or sweep.shuffle or sweep.step <= 0:
        return None
    assert sweep.start is not None and sweep.stop is not None
    # Unlike a multirun, that sweeper includes the end.
    steps = math.floor((sweep.stop - sweep.start) / sweep.step + 1e-9)
    high = round(sweep.start + steps * sweep.step, 12)
    return {"low": sweep.start, "high": high, "step": sweep.step}
