"""Run the benchmarks, or those named, and store what each prints in docs/benchmarks/."""

import ast
import os
import platform
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
from harness import CHECKOUT, HEADLINE, SKIPPED

from windfatigue.atomic import write_text
from windfatigue.cluster import available_cores
from windfatigue.errors import suggestion

HERE = Path(__file__).parent
PAGES = CHECKOUT / "docs" / "benchmarks"

# These time whole commands on every core, so they take turns.
ALONE = (
    "main_job",
    "many_runs",
    "predict_speed",
    "rainflow_speed",
    "del_files",
    "training_speed",
    "sweeps",
    "serving",
    "virtual_sensing",
)
# These use one thread each, and so share the machine. The longest come first.
SIDE_BY_SIDE = (
    "large_fleet",
    *("accuracy_wake", "studies", "farm_accuracy", "accuracy_free", "fleet_damage", "gate"),
    *(
        "accuracy_offshore",
        "accuracy_scada",
        "accuracy_derate",
        "calibration",
        "campaigns",
        "quality",
        "lifetime",
        "export",
        "site",
    ),
)
# The pages whose headline figures the README repeats, in its order.
HEADLINED = ("main_job", "accuracy_wake", "farm_accuracy", "virtual_sensing", "rainflow_speed")


def machine() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text(encoding="utf-8").splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{available_cores()} cores of {next(names, platform.processor())}, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def store(name: str, output: str) -> None:
    """Under the script's docstring, which gives its method."""
    method = ast.get_docstring(ast.parse((HERE / f"{name}.py").read_text(encoding="utf-8")))
    sharing = "" if name in ALONE else " It has one thread, and others may use the other cores."
    made = f"`make bench ONLY={name}`, on {machine()}.{sharing}"
    write_text(PAGES / f"{name}.md", f"# {name}\n\n{method}\n\n{made}\n\n{output.strip()}\n")


def run(name: str) -> bool:
    """Whether it ended well. One that cannot run here keeps its page."""
    print(f"Running {name}", file=sys.stderr, flush=True)
    started = time.monotonic()
    threads = {} if name in ALONE else {"OMP_NUM_THREADS": "1"}
    answer = subprocess.run(
        [sys.executable, HERE / f"{name}.py"],
        stdout=subprocess.PIPE,
        encoding="utf-8",
        env=os.environ | threads | {"PYTHONUTF8": "1"},
    )
    print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    print(answer.stdout, flush=True)
    if answer.returncode == 0:
        store(name, answer.stdout)
    return answer.returncode in (0, SKIPPED)


def repeat_headlines() -> None:
    """Rewrite the README's table of figures from the stored pages."""
    rows = [
        f"| [{figure}](docs/benchmarks/{name}.md) | {measured} |\n"
        for name in HEADLINED
        for figure, measured in HEADLINE.findall((PAGES / f"{name}.md").read_text(encoding="utf-8"))
    ]
    readme = CHECKOUT / "README.md"
    table = re.compile(r"(\| figure \| measured \|\n.*\n)(?:\|.*\n)*")
    text = table.sub(lambda found: found[1] + "".join(rows), readme.read_text(encoding="utf-8"))
    write_text(readme, text)


def main() -> None:
    every = (*ALONE, *SIDE_BY_SIDE)
    wanted = sys.argv[1:] or every
    for name in set(wanted) - set(every):
        sys.exit(f"There is no benchmark '{name}'. {suggestion(name, every)}")
    ended = {name: run(name) for name in ALONE if name in wanted}
    others = [name for name in SIDE_BY_SIDE if name in wanted]
    with ThreadPoolExecutor(available_cores()) as pool:
        ended |= zip(others, pool.map(run, others), strict=True)
    repeat_headlines()
    if failed := [name for name, well in ended.items() if not well]:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
