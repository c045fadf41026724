"""What the benchmarks share: a scratch workspace, timing a command, and printing a table."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

SHARED = Path(__file__).resolve().parents[2] / "shared"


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
        yield Path(folder)


def mean(run: dict, metric: str = "r2") -> float:
    return sum(each[metric] for each in run["metrics"].values()) / len(run["metrics"])


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header)):
        print(f"| {' | '.join(cells)} |")
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def needs_shared() -> None:
    if not SHARED.is_dir():
        print("This benchmark needs the folder ../shared.", file=sys.stderr)
        sys.exit(SKIPPED)


# The exit code of a benchmark that cannot run here, whose stored figures are then kept.
SKIPPED = 77
