"""What the benchmarks share: a scratch workspace, timing a command, and printing a table."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import pandas as pd

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = CHECKOUT.parent / "shared"
FARM = SHARED / "farm"
# The faults that were planted in the farm's rows: from when, and until just before when.
PLANTED = {
    "T02": ("2014-02-03", "2014-02-08"),
    "T03": ("2014-03-10 06:00", "2014-03-10 09:00"),
    "T05": ("2014-02-17", "2014-02-18"),
}
# The exit code of a benchmark that cannot run here, whose stored figures are then kept.
SKIPPED = 77
HEADLINE = re.compile(r"<!-- headline: (.*) \| (.*) -->")

# A benchmark must not reach its user's own workspace or servers.
for _name in (
    *("WINDFATIGUE_HOME", "WINDFATIGUE_OPTUNA_STORAGE", "WINDFATIGUE_SERVE_TOKEN"),
    *("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"),
):
    os.environ.pop(_name, None)


@dataclass(frozen=True)
class Timed:
    out: str
    seconds: float
    cpu_seconds: float
    megabytes: float


def timed(*command: object, cwd: Path | str | None = None, threads: int | None = None) -> Timed:
    """Run a program to its end. The memory is its peak resident size. It needs a POSIX system."""
    limit = {} if threads is None else {"OMP_NUM_THREADS": str(threads)}
    with TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        started = time.perf_counter()
        words = list(map(str, command))
        process = subprocess.Popen(words, cwd=cwd, env=os.environ | limit, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0), err.seek(0)
        if process.returncode:
            raise SystemExit(f"{' '.join(words)} failed:\n{err.read()}")
        unit = 1e6 if sys.platform == "darwin" else 1e3
        return Timed(out.read(), seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit)


def windfatigue(*arguments: object, **options: object) -> Timed:
    return timed(sys.executable, "-m", "windfatigue", *arguments, **options)


def train(*overrides: str, cwd: Path, threads: int | None = None) -> tuple[list[dict], Timed]:
    """The runs of its `result=` file, and what the command took."""
    took = windfatigue("train", *overrides, "result=result.json", cwd=cwd, threads=threads)
    return json.loads((cwd / "result.json").read_text())["runs"], took


@contextmanager
def workspace() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        windfatigue("init", folder)
        yield Path(folder).resolve()


def mean(run: dict, metric: str = "r2") -> float:
    return sum(each[metric] for each in run["metrics"].values()) / len(run["metrics"])


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for cells in (header, ["---"] * len(header)):
        print(f"| {' | '.join(cells)} |")
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def headline(figure: str, measured: str) -> None:
    """A figure for the README to repeat. On its own page it is hidden."""
    print(f"\n<!-- headline: {figure} | {measured} -->")


def needs_shared() -> None:
    if not SHARED.is_dir():
        print("This benchmark needs the folder ../shared.", file=sys.stderr)
        sys.exit(SKIPPED)


def planted(rows: pd.DataFrame) -> pd.Series:
    """Which of these rows of the farm have a planted fault."""
    return sum(
        (rows["turbine"] == turbine) & rows["timestamp"].between(*span, inclusive="left")
        for turbine, span in PLANTED.items()
    ).astype(bool)
