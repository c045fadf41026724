"""Run the benchmarks, or those named, and store what each prints in docs/benchmarks/."""

import ast
import os
import platform
import subprocess
import sys
from pathlib import Path

import psutil
from harness import SKIPPED

HERE = Path(__file__).parent
PAGES = HERE.parent / "docs" / "benchmarks"


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def store(name: str, output: str) -> None:
    """Under the script's docstring, which gives its method."""
    method = ast.get_docstring(ast.parse((HERE / f"{name}.py").read_text(encoding="utf-8")))
    memory = psutil.virtual_memory().total / 2**30
    machine = f"{os.cpu_count()} cores of {processor()}, {memory:.0f} GiB, {platform.system()}"
    made = f"`make bench ONLY={name}`, on {machine}, Python {platform.python_version()}."
    PAGES.mkdir(exist_ok=True)
    page = f"# {name}\n\n{method}\n\n{made}\n\n{output.strip()}\n"
    (PAGES / f"{name}.md").write_text(page, encoding="utf-8")


def main() -> int:
    every = sorted({path.stem for path in HERE.glob("*.py")} - {"run", "harness", "folds"})
    failed = []
    for name in sys.argv[1:] or every:
        print(f"Running {name}", file=sys.stderr, flush=True)
        command = [sys.executable, HERE / f"{name}.py"]
        answer = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        print(answer.stdout, flush=True)
        if answer.returncode == 0:
            store(name, answer.stdout)
        elif answer.returncode != SKIPPED:
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
